------------------------------- MODULE MCGroup -------------------------------
(***************************************************************************)
(* Bounds for Group, and a network that keeps its states few.              *)
(*                                                                         *)
(* Which messages happen to have been sent would multiply the states by    *)
(* thousands. Having more of them only adds runs, so here:                 *)
(*  - Whatever a leader could have sent is on offer for ever. An append    *)
(*    of several entries has the effect of a series of those below.        *)
(*  - A reply that counts is counted at once. Winning and committing stay  *)
(*    steps of their own, which may come late or never.                    *)
(*  - A refusal is dropped. It can only pass on a term, as the requests    *)
(*    for votes do, and those stay for ever.                               *)
(*                                                                         *)
(* That this loses no run is argued here, and not checked. It does lose a  *)
(* vote that arrives only once its candidate, wiped and refilled, stands   *)
(* again in the same term. GroupProof covers that.                         *)
(***************************************************************************)
EXTENDS Group

CONSTANTS
    \* Members are 0..N-1.
    \* @type: Int;
    N,
    \* @type: Int;
    MaxTerm,
    \* How many members may stand in one term.
    \* @type: Int;
    Rivals,
    \* How many entries a leader may log after its no-op.
    \* @type: Int;
    Entries,
    \* How many stores may be lost.
    \* @type: Int;
    Losses,
    \* Which of these may happen: "pre-vote", "hand-over", "crash", "snapshot", "backup", "rising"
    \* part of the way to a later term, and "learning", by which a follower learns what is committed.
    \* @type: Set(Str);
    With

ASSUME N >= 1
ASSUME MaxTerm >= 1

MCMembers == 0..(N - 1)
MCTerms == 0..MaxTerm
OneDatum == {1}

-----------------------------------------------------------------------------
(* The network *)

\* @type: $message => Bool;
Matters(m) ==
    CASE m.kind = "PreVoteReply" -> m.ok /\ role[m.to] = "pre-candidate" /\ m.term = term[m.to] + 1
      [] m.kind = "VoteReply" ->
            m.ok /\ role[m.to] = "candidate" /\ m.term = term[m.to] /\ IsForThisLog(m)
      [] m.kind = "AppendReply" ->
            /\ role[m.to] = "leader" /\ m.term = term[m.to]
            /\ Vouches(m) /\ m.index > acknowledged[m.to][m.from]
      [] OTHER -> TRUE

\* @type: $message => Bool;
IsReply(m) == m.kind \in {"PreVoteReply", "VoteReply", "AppendReply"}

\* @type: ($message, Set($message)) => Bool;
SparingAnswer(m, replies) ==
    messages' = (IF IsReply(m) THEN messages \ {m} ELSE messages) \cup {r \in replies : Matters(r)}

\* @type: (Int, Int) => Set($message);
Offered(leader, n) ==
    LET its == reign[term[n]]
        At(kind, i) == [Message(kind, leader, n, term[n])
                            EXCEPT !.index = i, !.logTerm = IF i = 0 THEN 0 ELSE its.log[i].term]
        known == IF "learning" \in With THEN (commit[n] + 1)..its.commit ELSE {}
    IN {[At("Append", i - 1) EXCEPT !.entries = <<its.log[i]>>] : i \in DOMAIN its.log}
       \cup {[At("Append", i) EXCEPT !.commit = its.commit] : i \in known}
       \cup IF "snapshot" \in With THEN {At("InstallSnapshot", i) : i \in 1..its.commit} ELSE {}

\* Any reply of a recovering member names its nonce.
\* @type: (Int, Int) => $message;
Plea(p, n) == [Message("AppendReply", p, n, term[n]) EXCEPT !.nonce = nonce[p]]

-----------------------------------------------------------------------------
(* The steps *)

\* Members are alike, so they may as well first take part in the order of their numbers.
InTurn(n) == IF n = 0 THEN TRUE ELSE term[n - 1] > 0 \/ nonce[n - 1] # 0 \/ term[n] > 0

Candidates(t) == {m.from : m \in {r \in messages : r.kind = "VoteRequest" /\ r.term = t}}

MayStand(n) ==
    term[n] < MaxTerm /\ InTurn(n) /\ Cardinality(Candidates(term[n] + 1) \ {n}) < Rivals

\* Safety does not rest on pre-votes or hand-overs. Without them, anyone may stand at any time.
Stands(n) ==
    /\ MayStand(n)
    /\ IF "pre-vote" \in With THEN StartPreVote(n) \/ Campaign(n) ELSE nonce[n] = 0 /\ Stand(n)

\* @type: Int => Set($store);
Backups(n) ==
    IF "backup" \in With
    THEN {[term |-> TermAt(n, i), votedFor |-> Nobody, log |-> Prefix(log[n], i), snapshot |-> 0] :
            i \in UpTo(log[n])}
    ELSE {[term |-> 0, votedFor |-> Nobody, log |-> <<>>, snapshot |-> 0]}

Written(n) == Cardinality({i \in DOMAIN log[n] : log[n][i].term = term[n] /\ log[n][i].data # NoOp})

HasRoom(n) == Written(n) < Entries

Counts ==
    \E m \in messages : HandlePreVoteReply(m) \/ HandleVoteReply(m) \/ HandleAppendReply(m)

Elects ==
    \/ \E n \in Members :
        \/ Stands(n) \/ BecomeLeader(n)
        \/ "hand-over" \in With /\ term[n] < MaxTerm /\ \E p \in Peers(n) : HandOver(n, p)
    \/ \E m \in messages :
        IF m.kind = "PreVoteRequest" THEN HandlePreVoteRequest(m, TRUE)
        ELSE IF m.term > term[m.to] THEN
            InTurn(m.to) /\ \E t \in IF "rising" \in With THEN Terms ELSE {m.term} : RiseTo(m, t)
        ELSE HandleVoteRequest(m) \/ HandleTimeoutNow(m) \/ HandleRefilled(m)

Replicates ==
    \E n \in Members :
        \/ \E data \in Data : HasRoom(n) /\ AppendEntry(n, data)
        \/ \E i \in DOMAIN log[n] : AdvanceCommit(n, i) \/ ("snapshot" \in With /\ Compact(n, i))
        \/ \E leader \in reign[term[n]].leaders \ {n} : \E m \in Offered(leader, n) :
            HandleAppend(m) \/ HandleSnapshot(m)

Refills ==
    \E n \in Members : \E p \in Peers(n) :
        /\ nonce[p] # 0 /\ role[n] = "leader"
        /\ \/ term[p] = term[n] /\ BeginRefill(Plea(p, n))
           \/ refill[n][p].index > LastIndex(n) /\ AppendEntry(n, NoOp)
           \/ SendRefilled(n, p)

AwaitsCount == \E m \in messages : IsReply(m)

MCWork == IF AwaitsCount THEN Counts ELSE Elects \/ Replicates \/ Refills

MCStart(n) ==
    /\ ~AwaitsCount
    /\ \/ "crash" \in With /\ Restart(n)
       \/ drawn < Losses /\ term[n] > 0 /\ \E store \in Backups(n) : Recover(n, store)

MCGroupNext == MCWork \/ \E n \in Members : MCStart(n)

-----------------------------------------------------------------------------
(* The invariants would be idle if these states could not be reached. *)

Leaders == {n \in Members : role[n] = "leader"}

TwoLeaders == Cardinality(Leaders) > 1

RivalLost == \E n \in Leaders : Candidates(term[n]) # {n}

HandedOver == \E n \in Members : role[n] = "follower" /\ votes[n] = Members

CommittedInLastTerm ==
    \E t \in 1..(MaxTerm - 1) : 0 < reign[t].commit /\ reign[t].commit < reign[MaxTerm].commit

\* An entry that its own leader wrote has been replaced in that leader's log.
Overwritten ==
    \E t \in Terms : \E n \in reign[t].leaders : drawn = 0 /\ ~IsPrefix(reign[t].log, log[n])

AllCompacted == \A n \in Members : snapshot[n] > 0

Readmitted == drawn > 0 /\ \A n \in Members : nonce[n] = 0

ReadmittedLeads ==
    \E m \in messages : m.kind = "Refilled" /\ m.to \in Leaders

-----------------------------------------------------------------------------
(* Broken rules. A model that must fail puts one in place of the real one. *)

\* @type: $message => Bool;
AnyLog(m) == TRUE

\* @type: (Int, Int) => Bool;
AnyEntry(n, i) == i <= LastIndex(n)

\* A member is readmitted as soon as it has caught up with what is committed.
OldIndex(n) == Max(1, commit[n])
=============================================================================
