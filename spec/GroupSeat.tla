------------------------------ MODULE GroupSeat ------------------------------
(***************************************************************************)
(* A group as a seat: its log is the seat's disk. Every member applies the *)
(* committed entries to its own copy of the seat's memory, and a leader    *)
(* signs only what its copy holds. GroupRefinesSeat shows that the group   *)
(* then acts as one honest seat of Seat.                                   *)
(*                                                                         *)
(* What it leaves out, beyond what Group does:                             *)
(*  - What a leader chooses to log, and its plan of uncommitted entries.   *)
(*    It may log anything, and the rules are applied after the commit.     *)
(*  - The batches that a seat's memory also holds.                         *)
(***************************************************************************)
EXTENDS Group, SeatMemory

CONSTANT
    \* What each of Data tells the seat to do. `certified` is the view of the prepare certificate
    \* that came with a proposal, or -1.
    \* @type: Int -> $order;
    Meaning

VARIABLES
    \* A member's copy of the seat's memory, and the index of the last entry in it.
    \* @type: Int -> $memory;
    memory,
    \* @type: Int -> Int;
    applied,
    \* Every vote that any leader has signed in the group's name.
    \* @type: Set($signature);
    signed,
    \* History: the memory at the start, and after each entry when it was first applied.
    \* @type: Seq($memory);
    memories

copies == <<memory, applied, memories>>
groupSeatVars == <<groupVars, copies, signed>>

-----------------------------------------------------------------------------
(* Steps *)

GroupSeatInit ==
    /\ GroupInit
    /\ memory = [n \in Members |-> Blank(1)]
    /\ applied = [n \in Members |-> 0]
    /\ signed = {}
    /\ memories = <<Blank(1)>>

\* How far a member's log is safe to act on.
Settled(n) == commit[n]

Apply(n) ==
    /\ snapshot[n] <= applied[n] /\ applied[n] < Settled(n)
    /\ LET i == applied[n] + 1
           data == log[n][i].data
           next == IF data = NoOp THEN memory[n] ELSE After(memory[n], Meaning[data])
       IN /\ memory' = [memory EXCEPT ![n] = next]
          /\ applied' = [applied EXCEPT ![n] = i]
          /\ memories' = IF i = Len(memories) THEN Append(memories, next) ELSE memories
    /\ UNCHANGED <<groupVars, signed>>

\* A snapshot holds its maker's memory at its index, which CopiesAgree shows to be this one.
Load(n, i) ==
    /\ i < Len(memories)
    /\ memory' = [memory EXCEPT ![n] = memories[i + 1]]
    /\ applied' = [applied EXCEPT ![n] = i]
    /\ UNCHANGED <<memories, signed>>

Restore(n) == applied[n] < snapshot[n] /\ Load(n, snapshot[n]) /\ UNCHANGED groupVars

\* The leader may long since have been deposed, and its copy may be old.
\* @type: (Int, $signature) => Bool;
SendVote(n, v) ==
    /\ role[n] = "leader" /\ v \in VotesIn(memory[n])
    /\ signed' = signed \cup {v}
    /\ UNCHANGED <<groupVars, copies>>

\* A step of the group alone. Only what has been applied can be put in a snapshot.
Unseen ==
    /\ \A n \in Members : snapshot'[n] < Len(memories)
    /\ UNCHANGED <<copies, signed>>

\* A start loses the copy, and makes a new one from the stored snapshot.
Reloads(n) == Load(n, snapshot'[n])

GroupSeatNext ==
    \/ Work /\ Unseen
    \/ \E n \in Members :
        \/ Start(n) /\ Reloads(n)
        \/ Apply(n) \/ Restore(n)
        \/ \E v \in VotesIn(memory[n]) : SendVote(n, v)

GroupSeatSpec == GroupSeatInit /\ [][GroupSeatNext]_groupSeatVars

-----------------------------------------------------------------------------
(* What must hold *)

CopiesAgree == \A n \in Members : memory[n] = memories[applied[n] + 1]

LoggedVotes == UNION {VotesIn(memories[i]) : i \in DOMAIN memories}

SignedVotesAreLogged == signed \subseteq LoggedVotes
=============================================================================
