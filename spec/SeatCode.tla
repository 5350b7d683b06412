------------------------------ MODULE SeatCode ------------------------------
(***************************************************************************)
(* What `apply` in wrbft/core/seat/rules.py is held to, for every memory   *)
(* and entry, and all that the proof assumes of those who log an entry.    *)
(***************************************************************************)
EXTENDS Seat, SeatMemory

\* @typeAlias: logged = { kind: Str, height: Int, view: Int, block: Int, certified: Int,
\*                        enclosed: Int, seq: Int };
SeatCodeTypes == TRUE

CONSTANTS
    \* The rest of the system, at the moment of the step. These stand for Prepared, Valid, Height
    \* and Top, and may be anything.
    \* @type: Set($vote);
    Certificates,
    \* @type: Set(Int);
    ValidBlocks,
    \* @type: Int -> Int;
    HeightOf,
    \* @type: Int;
    Reached,
    \* @type: Int;
    MostBatches

ASSUME Views \subseteq Int /\ Views = Nat
ASSUME Certificates \in SUBSET [view : Int, block : Int] /\ ValidBlocks \subseteq Int
ASSUME Reached \in Int /\ HeightOf \in [Int -> Int]

GivenPrepared(v, b) == Vote(v, b) \in Certificates
GivenValid(b) == b \in ValidBlocks
GivenHeight(b) == HeightOf[b]

\* @type: Int => Int;
GivenTop(n) == Reached

-----------------------------------------------------------------------------
(* What is assumed. tests/model/proof/test_callers.py has a test of each name. *)

\* @type: $logged => Bool;
OpensAboveFinalBlock(e) == e.kind = "OpenHeight" => Reached >= e.height - 1

\* @type: $logged => Bool;
PreparesValidBlock(e) == e.kind = "Prepare" => Valid(e.block) /\ Height(e.block) = e.height

\* @type: $logged => Bool;
JustificationIsCertified(e) ==
    e.kind = "Prepare" /\ e.certified # -1 => Prepared(e.certified, e.block)

\* @type: $logged => Bool;
LockIsCertified(e) == e.kind = "Lock" => Prepared(e.view, e.block) /\ Height(e.block) = e.height

\* @type: $logged => Bool;
CallersChecked(e) ==
    OpensAboveFinalBlock(e) /\ PreparesValidBlock(e) /\ JustificationIsCertified(e) /\ LockIsCertified(e)

-----------------------------------------------------------------------------
(* What is proved *)

\* @type: Int => $memory;
MemoryOf(s) ==
    [height |-> height[s], view |-> view[s], vote |-> vote[s],
     lockView |-> lock[s].view, lock |-> lock[s].block]

\* A lock is taken only with its block: the one that the entry encloses, or else the one voted for.
\* @type: ($memory, $logged) => $memory;
MemoryAfter(s, e) ==
    LET held == IF e.enclosed = NoBlock THEN s.vote ELSE e.enclosed
    IN IF e.kind = "Lock" /\ (held = NoBlock \/ held # e.block) THEN s
       ELSE After(s, [kind |-> e.kind, height |-> e.height, view |-> e.view, block |-> e.block,
                      certified |-> e.certified])

\* The numbers of the group's batches that wait to be ordered. Safety does not rest on them.
\* @type: (Set(Int), $memory, $logged) => Set(Int);
BatchesAfter(held, s, e) ==
    LET earlier == {seq \in held : seq < e.seq}
    IN CASE e.kind = "CutBatch" /\ Cardinality(earlier) < MostBatches -> earlier \cup {e.seq}
         [] e.kind = "OpenHeight" /\ e.height > s.height -> {seq \in held : seq > e.seq}
         [] OTHER -> held
=============================================================================
