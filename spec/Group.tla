------------------------------- MODULE Group -------------------------------
(***************************************************************************)
(* Raft inside one group, whose members may crash but do not lie. Actions  *)
(* have the names under which wrbft/core/group records its steps.          *)
(*                                                                         *)
(* What it leaves out:                                                     *)
(*  - Time, and so weight, which only sets timeouts. A timer may fire at   *)
(*    any moment. GroupLiveness restricts that.                            *)
(*  - Flow control and probing. A leader may send any part of its log.     *)
(*  - Unsynced writes. A host stores before it sends, so a crash undoes    *)
(*    only steps that nobody saw.                                          *)
(*  - Freeing memory. A compacted prefix stays in `log`, where it stands   *)
(*    for the snapshot's content.                                          *)
(*  - The sizes of the bounds on a term's rise and on uncommitted entries. *)
(*    A member may rise by any part, and take any first part of an append. *)
(*  - Epochs. In each, a group starts from GroupInit. Crossing adds them.  *)
(*  - What entries mean. GroupSeat adds that.                              *)
(***************************************************************************)
EXTENDS Integers, FiniteSets, Sequences

\* @typeAlias: entry = { term: Int, data: Int };
\* @typeAlias: message = { kind: Str, from: Int, to: Int, term: Int, index: Int, logTerm: Int,
\*                         entries: Seq($entry), commit: Int, ok: Bool, nonce: Int };
\* @typeAlias: refill = { nonce: Int, index: Int };
\* @typeAlias: reign = { leaders: Set(Int), log: Seq($entry), commit: Int };
\* @typeAlias: store = { term: Int, votedFor: Int, log: Seq($entry), snapshot: Int };
GroupTypes == TRUE

CONSTANTS
    \* @type: Set(Int);
    Members,
    \* From 0 up.
    \* @type: Set(Int);
    Terms,
    \* What a leader may log besides a no-op, as positive numbers.
    \* @type: Set(Int);
    Data

VARIABLES
    \* What a member stores.
    \* @type: Int -> Int;
    term,
    \* @type: Int -> Int;
    votedFor,
    \* @type: Int -> Seq($entry);
    log,
    \* The last index that its snapshot covers.
    \* @type: Int -> Int;
    snapshot,
    \* Not 0 while it recovers from a lost store.
    \* @type: Int -> Int;
    nonce,

    \* What it loses in a crash.
    \* @type: Int -> Int;
    commit,
    \* @type: Int -> Str;
    role,
    \* Who backs it, in a pre-vote or an election.
    \* @type: Int -> Set(Int);
    votes,
    \* As a leader: how far each member has vouched for its log, and who is being refilled.
    \* @type: Int -> (Int -> Int);
    acknowledged,
    \* @type: Int -> (Int -> $refill);
    refill,

    \* Whatever was sent. A message may arrive any number of times, in any order, or never.
    \* @type: Set($message);
    messages,

    \* History: who led each term, with the log and commit index that it reached there.
    \* @type: Int -> $reign;
    reign,
    \* The last nonce drawn. Real ones are random, and taken never to repeat.
    \* @type: Int;
    drawn

\* @type: <<Int -> Int, Int -> Int>>;
ballots == <<term, votedFor>>
logs == <<log, snapshot, commit>>
offices == <<role, votes, acknowledged, refill>>
recoveries == <<nonce, drawn>>
groupVars == <<ballots, logs, offices, recoveries, messages, reign>>

Nobody == -1
NoOp == 0

\* @type: (Int, Int) => $entry;
Entry(t, data) == [term |-> t, data |-> data]

\* @type: Set(Int) => Bool;
IsMajority(members) == 2 * Cardinality(members) > Cardinality(Members)

Peers(n) == Members \ {n}
Min(a, b) == IF a < b THEN a ELSE b
Max(a, b) == IF a < b THEN b ELSE a

\* @type: (Seq($entry), Int) => Seq($entry);
Prefix(entries, i) == SubSeq(entries, 1, i)

\* @type: (Seq($entry), Seq($entry)) => Bool;
IsPrefix(a, b) == Len(a) <= Len(b) /\ a = Prefix(b, Len(a))

LastIndex(n) == Len(log[n])
TermAt(n, i) == IF i = 0 THEN 0 ELSE IF i > LastIndex(n) THEN -1 ELSE log[n][i].term
LastTerm(n) == TermAt(n, LastIndex(n))

-----------------------------------------------------------------------------
(* Messages *)

\* A message has every field, and each kind uses a few.
\* @type: (Str, Int, Int, Int) => $message;
Message(kind, from, to, t) ==
    [kind |-> kind, from |-> from, to |-> to, term |-> t, index |-> 0, logTerm |-> 0,
     entries |-> <<>>, commit |-> 0, ok |-> FALSE, nonce |-> 0]

\* @type: Set($message) => Bool;
Send(sent) == messages' = messages \cup sent

\* Handling a message does not use it up.
\* @type: ($message, Set($message)) => Bool;
Answer(m, replies) == Send(replies)

\* @type: (Str, Int, Int) => Set($message);
Requests(kind, n, t) ==
    {[Message(kind, n, p, t) EXCEPT !.index = LastIndex(n), !.logTerm = LastTerm(n)] :
        p \in Peers(n)}

\* @type: ($message, Bool, Int) => $message;
AppendReply(m, ok, i) ==
    [Message("AppendReply", m.to, m.from, term[m.to])
        EXCEPT !.ok = ok, !.index = i, !.nonce = nonce[m.to]]

\* @type: ($message, Str) => Bool;
IsCurrent(m, kind) == m.kind = kind /\ m.term = term[m.to]

\* @type: Set($message) => Bool;
Lose(lost) ==
    /\ messages' = messages \ lost
    /\ UNCHANGED <<ballots, logs, offices, recoveries, reign>>

-----------------------------------------------------------------------------
(* Terms and roles *)

NoAcknowledgements == [p \in Members |-> 0]

\* @type: Int -> $refill;
NoRefills == [p \in Members |-> [nonce |-> 0, index |-> 0]]

Become(n, newRole, backers) ==
    /\ role' = [role EXCEPT ![n] = newRole]
    /\ votes' = [votes EXCEPT ![n] = backers]
    /\ acknowledged' = [acknowledged EXCEPT ![n] = NoAcknowledgements]
    /\ refill' = [refill EXCEPT ![n] = NoRefills]

Follow(n) == Become(n, "follower", {})

Cast(n, t, candidate) ==
    /\ term' = [term EXCEPT ![n] = t]
    /\ votedFor' = [votedFor EXCEPT ![n] = candidate]

\* A pre-vote names a term that may never begin. A member that stops short of the message's term
\* drops the message, since no handler takes one that is ahead.
\* @type: ($message, Int) => Bool;
RiseTo(m, t) ==
    /\ term[m.to] < t /\ t <= m.term
    /\ m.kind # "PreVoteRequest" /\ ~(m.kind = "PreVoteReply" /\ m.ok)
    /\ Cast(m.to, t, Nobody)
    /\ Follow(m.to)
    /\ UNCHANGED <<logs, recoveries, messages, reign>>

\* @type: $message => Bool;
UpdateTerm(m) == RiseTo(m, m.term)

\* @type: $message => Bool;
RejectStale(m) ==
    /\ m.kind \in {"Append", "InstallSnapshot"}
    /\ m.term < term[m.to]
    /\ Answer(m, {AppendReply(m, FALSE, 0)})
    /\ UNCHANGED <<ballots, logs, offices, recoveries, reign>>

\* It has not heard from a majority for a while.
StepDown(n) ==
    /\ role[n] = "leader"
    /\ Follow(n)
    /\ UNCHANGED <<ballots, logs, recoveries, messages, reign>>

-----------------------------------------------------------------------------
(* Elections *)

\* @type: $message => Bool;
IsUpToDate(m) ==
    \/ m.logTerm > LastTerm(m.to)
    \/ m.logTerm = LastTerm(m.to) /\ m.index >= LastIndex(m.to)

\* @type: $message => Bool;
CouldBack(m) == nonce[m.to] = 0 /\ IsUpToDate(m)

StartPreVote(n) ==
    /\ role[n] # "leader" /\ nonce[n] = 0
    /\ Become(n, "pre-candidate", {n})
    /\ Send(Requests("PreVoteRequest", n, term[n] + 1))
    /\ UNCHANGED <<ballots, logs, recoveries, reign>>

\* @type: $message => Bool;
MayGrantPreVote(m) == m.term > term[m.to] /\ role[m.to] # "leader" /\ CouldBack(m)

\* A member may always refuse, as it does while it hears a leader.
\* @type: ($message, Bool) => Bool;
HandlePreVoteRequest(m, granted) ==
    /\ m.kind = "PreVoteRequest"
    /\ granted => MayGrantPreVote(m)
    /\ Answer(m, {[Message("PreVoteReply", m.to, m.from, IF granted THEN m.term ELSE term[m.to])
                      EXCEPT !.ok = granted]})
    /\ UNCHANGED <<ballots, logs, offices, recoveries, reign>>

\* @type: $message => Bool;
Count(m) ==
    /\ m.ok
    /\ votes' = [votes EXCEPT ![m.to] = @ \cup {m.from}]
    /\ Answer(m, {})
    /\ UNCHANGED <<ballots, logs, role, acknowledged, refill, recoveries, reign>>

\* @type: $message => Bool;
HandlePreVoteReply(m) ==
    m.kind = "PreVoteReply" /\ m.term = term[m.to] + 1 /\ role[m.to] = "pre-candidate" /\ Count(m)

Stand(n) ==
    /\ term[n] + 1 \in Terms
    /\ Cast(n, term[n] + 1, n)
    /\ Become(n, "candidate", {n})
    /\ Send(Requests("VoteRequest", n, term[n] + 1))
    /\ UNCHANGED <<logs, recoveries, reign>>

Campaign(n) == role[n] \in {"pre-candidate", "follower"} /\ IsMajority(votes[n]) /\ Stand(n)

\* @type: $message => Bool;
HandleVoteRequest(m) ==
    /\ IsCurrent(m, "VoteRequest")
    /\ LET n == m.to
           granted == votedFor[n] \in {Nobody, m.from} /\ CouldBack(m)
       IN /\ Cast(n, m.term, IF granted THEN m.from ELSE votedFor[n])
          /\ Answer(m, {[Message("VoteReply", n, m.from, m.term)
                            EXCEPT !.ok = granted, !.index = m.index, !.logTerm = m.logTerm]})
    /\ UNCHANGED <<logs, offices, recoveries, reign>>

\* A member that lost its store may stand in one term twice. A late vote from the first time may be
\* from a voter who has since lost its own store, and voted again. The refill has changed the log.
\* @type: $message => Bool;
IsForThisLog(m) == m.index = LastIndex(m.to) /\ m.logTerm = LastTerm(m.to)

\* @type: $message => Bool;
HandleVoteReply(m) ==
    IsCurrent(m, "VoteReply") /\ role[m.to] = "candidate" /\ IsForThisLog(m) /\ Count(m)

Write(n, data) ==
    LET longer == Append(log[n], Entry(term[n], data))
    IN /\ log' = [log EXCEPT ![n] = longer]
       /\ reign' = [reign EXCEPT ![term[n]] =
                        [leaders |-> @.leaders \cup {n}, log |-> longer, commit |-> commit[n]]]

BecomeLeader(n) ==
    /\ role[n] = "candidate" /\ IsMajority(votes[n])
    /\ Become(n, "leader", {})
    /\ Write(n, NoOp)
    /\ UNCHANGED <<ballots, snapshot, commit, recoveries, messages>>

HandOver(n, p) ==
    /\ role[n] = "leader" /\ acknowledged[n][p] = LastIndex(n)
    /\ Send({[Message("TimeoutNow", n, p, term[n]) EXCEPT !.index = LastIndex(n)]})
    /\ UNCHANGED <<ballots, logs, offices, recoveries, reign>>

\* The leader's word stands in for everyone's pre-vote.
\* @type: $message => Bool;
HandleTimeoutNow(m) ==
    /\ IsCurrent(m, "TimeoutNow")
    /\ role[m.to] = "follower" /\ nonce[m.to] = 0 /\ LastIndex(m.to) = m.index
    /\ Become(m.to, "follower", Members)
    /\ Answer(m, {})
    /\ UNCHANGED <<ballots, logs, recoveries, reign>>

-----------------------------------------------------------------------------
(* Replication *)

AppendEntry(n, data) ==
    /\ role[n] = "leader"
    /\ Write(n, data)
    /\ UNCHANGED <<ballots, snapshot, commit, offices, recoveries, messages>>

SendAppend(n, p, after, through) ==
    /\ role[n] = "leader"
    /\ snapshot[n] <= after /\ after <= through /\ through <= LastIndex(n)
    /\ Send({[Message("Append", n, p, term[n]) EXCEPT
                !.index = after, !.logTerm = TermAt(n, after),
                !.entries = SubSeq(log[n], after + 1, through), !.commit = commit[n]]})
    /\ UNCHANGED <<ballots, logs, offices, recoveries, reign>>

\* The log is cut only where it differs, or a late append would remove acknowledged entries.
\* @type: $message => Seq($entry);
Merged(m) ==
    IF \A k \in DOMAIN m.entries : TermAt(m.to, m.index + k) = m.entries[k].term
    THEN log[m.to]
    ELSE Prefix(log[m.to], m.index) \o m.entries

\* @type: $message => Bool;
HandleAppend(m) ==
    /\ IsCurrent(m, "Append")
    /\ LET n == m.to
           matched == m.index + Len(m.entries)
       IN IF m.index < commit[n] THEN
              Answer(m, {AppendReply(m, TRUE, commit[n])}) /\ UNCHANGED <<log, commit>>
          ELSE IF TermAt(n, m.index) # m.logTerm THEN
              Answer(m, {AppendReply(m, FALSE, m.index)}) /\ UNCHANGED <<log, commit>>
          ELSE
              /\ log' = [log EXCEPT ![n] = Merged(m)]
              /\ commit' = [commit EXCEPT ![n] = Max(@, Min(m.commit, matched))]
              /\ Answer(m, {AppendReply(m, TRUE, matched)})
    /\ Follow(m.to)
    /\ UNCHANGED <<ballots, snapshot, recoveries, reign>>

\* All of an append that a follower has room for, which is k entries.
\* @type: ($message, Int) => $message;
Part(m, k) == [m EXCEPT !.entries = Prefix(@, k)]

\* A recovering member's word counts for nothing.
\* @type: $message => Bool;
Vouches(m) == m.ok /\ m.nonce = 0

\* @type: $message => Bool;
HandleAppendReply(m) ==
    /\ IsCurrent(m, "AppendReply") /\ role[m.to] = "leader"
    /\ acknowledged' =
           [acknowledged EXCEPT ![m.to][m.from] = IF Vouches(m) THEN Max(@, m.index) ELSE @]
    /\ Answer(m, {})
    /\ UNCHANGED <<ballots, logs, role, votes, refill, recoveries, reign>>

\* An older entry on a majority can still be overwritten by a candidate with a newer last term.
IsOwnEntry(n, i) == TermAt(n, i) = term[n]

AdvanceCommit(n, i) ==
    /\ role[n] = "leader" /\ i > commit[n]
    /\ IsOwnEntry(n, i)
    /\ IsMajority({n} \cup {p \in Peers(n) : acknowledged[n][p] >= i})
    /\ commit' = [commit EXCEPT ![n] = i]
    /\ reign' = [reign EXCEPT ![term[n]].commit = i]
    /\ UNCHANGED <<ballots, log, snapshot, offices, recoveries, messages>>

-----------------------------------------------------------------------------
(* Compaction *)

Compact(n, i) ==
    /\ snapshot[n] < i /\ i <= commit[n]
    /\ snapshot' = [snapshot EXCEPT ![n] = i]
    /\ UNCHANGED <<ballots, log, commit, offices, recoveries, messages, reign>>

SendSnapshot(n, p) ==
    /\ role[n] = "leader" /\ snapshot[n] > 0
    /\ Send({[Message("InstallSnapshot", n, p, term[n])
                EXCEPT !.index = snapshot[n], !.logTerm = TermAt(n, snapshot[n])]})
    /\ UNCHANGED <<ballots, logs, offices, recoveries, reign>>

\* A log that matches is kept: entries after the snapshot may have been acknowledged.
\* @type: $message => Bool;
HandleSnapshot(m) ==
    /\ IsCurrent(m, "InstallSnapshot")
    /\ LET n == m.to IN
       /\ IF m.index <= commit[n] \/ TermAt(n, m.index) = m.logTerm
          THEN UNCHANGED <<log, snapshot>>
          ELSE /\ log' = [log EXCEPT ![n] = Prefix(reign[m.term].log, m.index)]
               /\ snapshot' = [snapshot EXCEPT ![n] = m.index]
       /\ commit' = [commit EXCEPT ![n] = Max(@, m.index)]
       /\ Answer(m, {AppendReply(m, TRUE, Max(commit[n], m.index))})
       /\ Follow(n)
    /\ UNCHANGED <<ballots, recoveries, reign>>

-----------------------------------------------------------------------------
(* Crashes, and the way back from a lost store *)

\* A member that is down takes no step, so a crash shows only when it starts again.
Restart(n) ==
    /\ nonce[n] = 0
    /\ Follow(n)
    /\ commit' = [commit EXCEPT ![n] = snapshot[n]]
    /\ UNCHANGED <<ballots, log, snapshot, recoveries, messages, reign>>

\* @type: Int => Seq($entry);
CommittedIn(t) == Prefix(reign[t].log, reign[t].commit)

\* It starts from an empty store or a backup, and knows it. A backup is anything that some member
\* could once have held.
\* @type: (Int, $store) => Bool;
Recover(n, store) ==
    /\ \E t \in Terms : t <= store.term /\ IsPrefix(store.log, reign[t].log)
    /\ \E t \in Terms : IsPrefix(Prefix(store.log, store.snapshot), CommittedIn(t))
    /\ Cast(n, store.term, store.votedFor)
    /\ log' = [log EXCEPT ![n] = store.log]
    /\ snapshot' = [snapshot EXCEPT ![n] = store.snapshot]
    /\ commit' = [commit EXCEPT ![n] = store.snapshot]
    /\ drawn' = drawn + 1
    /\ nonce' = [nonce EXCEPT ![n] = drawn + 1]
    /\ Follow(n)
    /\ UNCHANGED <<messages, reign>>

\* The member may have voted for a candidate that is still collecting votes. That candidate lacks
\* every entry written from now on. Once one is committed without the member, the candidate can
\* reach no majority, and the forgotten vote cannot matter.
FreshIndex(n) == LastIndex(n) + 1

\* @type: $message => Bool;
BeginRefill(m) ==
    /\ IsCurrent(m, "AppendReply") /\ role[m.to] = "leader"
    /\ m.nonce \notin {0, refill[m.to][m.from].nonce}
    /\ refill' = [refill EXCEPT ![m.to][m.from] = [nonce |-> m.nonce, index |-> FreshIndex(m.to)]]
    /\ Answer(m, {})
    /\ UNCHANGED <<ballots, logs, role, votes, acknowledged, recoveries, reign>>

SendRefilled(n, p) ==
    /\ refill[n][p].nonce # 0 /\ refill[n][p].index <= commit[n]
    /\ Send({[Message("Refilled", n, p, term[n])
                EXCEPT !.nonce = refill[n][p].nonce, !.index = refill[n][p].index]})
    /\ UNCHANGED <<ballots, logs, offices, recoveries, reign>>

\* Whatever it did in this term before, its vote now belongs to the term's winner. It also waits
\* for a final block with its nonce, which only delays this step. Crossing shows why it must.
\* @type: $message => Bool;
HandleRefilled(m) ==
    /\ IsCurrent(m, "Refilled") /\ m.nonce = nonce[m.to]
    /\ m.index <= commit[m.to] \/ TermAt(m.to, m.index) = m.term
    /\ Cast(m.to, m.term, m.from)
    /\ nonce' = [nonce EXCEPT ![m.to] = 0]
    /\ Answer(m, {})
    /\ UNCHANGED <<logs, offices, reign, drawn>>

-----------------------------------------------------------------------------

GroupInit ==
    /\ term = [n \in Members |-> 0]
    /\ votedFor = [n \in Members |-> Nobody]
    /\ log = [n \in Members |-> <<>>]
    /\ snapshot = [n \in Members |-> 0]
    /\ nonce = [n \in Members |-> 0]
    /\ commit = [n \in Members |-> 0]
    /\ role = [n \in Members |-> "follower"]
    /\ votes = [n \in Members |-> {}]
    /\ acknowledged = [n \in Members |-> NoAcknowledgements]
    /\ refill = [n \in Members |-> NoRefills]
    /\ messages = {}
    /\ reign = [t \in Terms |-> [leaders |-> {}, log |-> <<>>, commit |-> 0]]
    /\ drawn = 0

\* @type: Seq($entry) => Set(Int);
UpTo(entries) == {0} \cup DOMAIN entries

\* @type: Seq($entry) => Set($store);
StoresWith(entries) ==
    [term : Terms, votedFor : Members \cup {Nobody}, log : {entries}, snapshot : UpTo(entries)]

Stores ==
    UNION {UNION {StoresWith(Prefix(reign[t].log, i)) : i \in UpTo(reign[t].log)} : t \in Terms}

Receive(m) ==
    \/ UpdateTerm(m) \/ RejectStale(m)
    \/ \E granted \in BOOLEAN : HandlePreVoteRequest(m, granted)
    \/ HandlePreVoteReply(m) \/ HandleVoteRequest(m) \/ HandleVoteReply(m) \/ HandleTimeoutNow(m)
    \/ HandleAppend(m) \/ HandleAppendReply(m) \/ HandleSnapshot(m)
    \/ BeginRefill(m) \/ HandleRefilled(m)

\* Every step but a start.
Work ==
    \/ \E m \in messages :
        \/ Receive(m) \/ Lose({m})
        \/ \E t \in Terms : RiseTo(m, t)
        \/ \E k \in UpTo(m.entries) : HandleAppend(Part(m, k))
    \/ \E n \in Members :
        \/ StartPreVote(n) \/ Campaign(n) \/ BecomeLeader(n) \/ StepDown(n)
        \/ \E data \in Data \cup {NoOp} : AppendEntry(n, data)
        \/ \E i \in DOMAIN log[n] : AdvanceCommit(n, i) \/ Compact(n, i)
        \/ \E p \in Peers(n) :
            \/ \E after, through \in UpTo(log[n]) : SendAppend(n, p, after, through)
            \/ SendSnapshot(n, p) \/ HandOver(n, p) \/ SendRefilled(n, p)

Start(n) == Restart(n) \/ \E store \in Stores : Recover(n, store)

GroupNext == Work \/ \E n \in Members : Start(n)

GroupSpec == GroupInit /\ [][GroupNext]_groupVars

-----------------------------------------------------------------------------
(* What must hold *)

ElectionSafety == \A t \in Terms : Cardinality(reign[t].leaders) <= 1

\* Each log is a prefix of the log of the leader that wrote its last entry. So two logs that have
\* an entry of one term at one index are equal up to there.
LogMatching ==
    /\ \A n \in Members : IsPrefix(log[n], reign[LastTerm(n)].log)
    /\ \A t \in Terms : \A i \in DOMAIN reign[t].log :
        LET author == reign[reign[t].log[i].term]
        IN i <= Len(author.log) /\ reign[t].log[i] = author.log[i]
           /\ (i > 1 => reign[t].log[i - 1] = author.log[i - 1])

LeaderCompleteness ==
    \A s, t \in Terms : s < t /\ reign[t].leaders # {} => IsPrefix(CommittedIn(s), reign[t].log)

\* Whatever a leader has committed, or a member takes for committed, lies on one sequence.
StateMachineSafety ==
    LET known == {CommittedIn(t) : t \in Terms} \cup {Prefix(log[n], commit[n]) : n \in Members}
    IN \A a, b \in known : Len(a) <= Len(b) => IsPrefix(a, b)

\* A majority that could elect a leader includes a member who holds all that is committed.
CommittedSurvives ==
    \A t \in Terms :
        ~IsMajority({n \in Members : nonce[n] = 0 /\ ~IsPrefix(CommittedIn(t), log[n])})
=============================================================================
