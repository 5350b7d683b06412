----------------------------- MODULE GroupTrace -----------------------------
(***************************************************************************)
(* Is one group's recorded run a behaviour of GroupSeat, and so of Group?  *)
(*                                                                         *)
(* Each recorded step takes the action of its name, with its arguments.    *)
(* The member's state and the messages that it sent must then be the ones  *)
(* recorded. There is one successor at most, so TLC walks a line.          *)
(***************************************************************************)
EXTENDS GroupSeat, TLC

\* @typeAlias: seen = { term: Int, votedFor: Int, role: Str, votes: Set(Int), lastIndex: Int,
\*                      lastTerm: Int, lastData: Int, commit: Int, snapshot: Int, nonce: Int,
\*                      acknowledged: Int -> Int };
\* @typeAlias: copy = { applied: Int, memory: $memory };
\* @typeAlias: groupStep = { action: Str, node: Int, received: $message, sent: Set($message),
\*                           state: $seen, copy: $copy, entries: Seq($entry), vote: $signature };
GroupTraceTypes == TRUE

CONSTANTS
    \* The steps, by number. A step has only the fields that its action reads.
    \* @type: Int => $groupStep;
    Step(_),
    \* The number after the last step's.
    \* @type: Int;
    End

VARIABLE
    \* The number of the next step.
    \* @type: Int;
    at

\* @type: Int => $seen;
Seen(n) ==
    [term |-> term[n], votedFor |-> votedFor[n], role |-> role[n],
     votes |-> IF role[n] = "follower" THEN {} ELSE votes[n],
     lastIndex |-> LastIndex(n), lastTerm |-> LastTerm(n),
     lastData |-> IF LastIndex(n) > snapshot[n] THEN log[n][LastIndex(n)].data ELSE NoOp,
     commit |-> commit[n], snapshot |-> snapshot[n], nonce |-> nonce[n],
     acknowledged |-> acknowledged[n]]

\* @type: Int => $copy;
Copy(n) == [applied |-> applied[n], memory |-> memory[n]]

\* @type: (Str, a, a) => Bool;
Agree(what, specified, recorded) ==
    IF specified = recorded THEN TRUE
    ELSE PrintT(ToString([at |-> at, what |-> what, specified |-> specified,
                          recorded |-> recorded])) /\ FALSE

\* How many of an append's entries the reply says that there was room for.
\* @type: $groupStep => Int;
Taken(s) ==
    LET m == s.received
        fewer == {r.index - m.index : r \in {each \in s.sent : each.ok}} \cap UpTo(m.entries)
    IN IF fewer = {} THEN Len(m.entries) ELSE CHOOSE k \in fewer : TRUE

\* @type: $groupStep => Bool;
Receives(s) ==
    LET m == s.received IN
    /\ m \in messages /\ m.to = s.node
    /\ CASE s.action = "HandleAppend" -> HandleAppend(Part(m, Taken(s)))
         [] s.action = "HandleAppendReply" -> HandleAppendReply(m)
         [] s.action = "UpdateTerm" -> RiseTo(m, s.state.term)
         [] s.action = "RejectStale" -> RejectStale(m)
         [] s.action = "HandlePreVoteRequest" -> \E r \in s.sent : HandlePreVoteRequest(m, r.ok)
         [] s.action = "HandlePreVoteReply" -> HandlePreVoteReply(m)
         [] s.action = "HandleVoteRequest" -> HandleVoteRequest(m)
         [] s.action = "HandleVoteReply" -> HandleVoteReply(m)
         [] s.action = "HandleTimeoutNow" -> HandleTimeoutNow(m)
         [] s.action = "HandleSnapshot" -> HandleSnapshot(m)
         [] s.action = "BeginRefill" -> BeginRefill(m)
         [] s.action = "HandleRefilled" -> HandleRefilled(m)

\* @type: $groupStep => Bool;
Works(s) ==
    LET n == s.node IN
    CASE s.action = "SendAppend" ->
            \E m \in s.sent :
                m.to \in Peers(n) /\ SendAppend(n, m.to, m.index, m.index + Len(m.entries))
      [] s.action = "AppendEntry" -> AppendEntry(n, s.state.lastData)
      [] s.action = "AdvanceCommit" -> AdvanceCommit(n, s.state.commit)
      [] s.action = "StartPreVote" -> StartPreVote(n)
      [] s.action = "Campaign" -> Campaign(n)
      [] s.action = "BecomeLeader" -> BecomeLeader(n)
      [] s.action = "StepDown" -> StepDown(n)
      [] s.action = "Compact" -> Compact(n, s.state.snapshot)
      [] s.action = "SendSnapshot" -> \E m \in s.sent : m.to \in Peers(n) /\ SendSnapshot(n, m.to)
      [] s.action = "HandOver" -> \E m \in s.sent : m.to \in Peers(n) /\ HandOver(n, m.to)
      [] s.action = "SendRefilled" -> \E m \in s.sent : m.to \in Peers(n) /\ SendRefilled(n, m.to)
      [] OTHER -> Receives(s)

\* A snapshot's entries are not recorded. They can only be the committed ones.
\* @type: $groupStep => Bool;
Recovers(s) ==
    LET t == CHOOSE u \in Terms : \A w \in Terms : reign[w].commit <= reign[u].commit IN
    /\ s.state.snapshot \in 0..reign[t].commit
    /\ s.state.term \in Terms /\ s.state.votedFor \in Members \cup {Nobody}
    /\ Recover(s.node, [term |-> s.state.term, votedFor |-> s.state.votedFor,
                        log |-> Prefix(reign[t].log, s.state.snapshot) \o s.entries,
                        snapshot |-> s.state.snapshot])

\* @type: $groupStep => Bool;
StateAgrees(s) ==
    /\ Agree("state", Seen(s.node)', s.state)
    /\ IF messages' = messages \cup s.sent THEN TRUE
       ELSE Agree("new messages", messages' \ messages, s.sent \ messages)

\* @type: $groupStep => Bool;
Takes(s) ==
    LET n == s.node IN
    CASE s.action = "Apply" ->
            /\ Apply(n)
            /\ Agree("entry", log[n][applied[n] + 1].data, s.entries[1].data)
            /\ Agree("seat", Copy(n)', s.copy)
      [] s.action = "Restore" -> Restore(n) /\ Agree("seat", Copy(n)', s.copy)
      [] s.action = "SendVote" -> SendVote(n, s.vote)
      \* Not recorded: it is put in to keep only the messages that a later step receives.
      [] s.action = "Lose" -> Lose(messages \ s.sent) /\ Unseen
      [] s.action \in {"Restart", "Recover"} ->
            /\ IF s.action = "Restart" THEN Restart(n) ELSE Recovers(s)
            /\ Reloads(n)
            /\ StateAgrees(s)
            /\ Agree("log", SubSeq(log'[n], snapshot'[n] + 1, Len(log'[n])), s.entries)
            /\ Agree("seat", Copy(n)', s.copy)
      \* `reign`, `signed` and `memories` are history, so one look at the end sees the whole run.
      [] s.action = "End" ->
            /\ Agree("ElectionSafety", TRUE, ElectionSafety)
            /\ Agree("LogMatching", TRUE, LogMatching)
            /\ Agree("LeaderCompleteness", TRUE, LeaderCompleteness)
            /\ Agree("StateMachineSafety", TRUE, StateMachineSafety)
            /\ Agree("SignedVotesAreLogged", TRUE, SignedVotesAreLogged)
            /\ UNCHANGED groupSeatVars
      [] OTHER -> Works(s) /\ Unseen /\ StateAgrees(s)

TraceInit == GroupSeatInit

\* Printing the number shows how far the run was allowed.
TraceNext == at < End /\ \E s \in {Step(at)} : Takes(s) /\ at' = at + 1 /\ PrintT(at)
=============================================================================
