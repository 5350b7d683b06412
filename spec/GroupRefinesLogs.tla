-------------------------- MODULE GroupRefinesLogs --------------------------
(***************************************************************************)
(* Each step of Group, on the network of MCGroup, is a step of GroupLogs   *)
(* or changes nothing there. That carries GroupProof over to Group, at the *)
(* sizes that are checked. The variables added here are history alone.     *)
(***************************************************************************)
EXTENDS MCGroup

VARIABLES
    \* As in GroupLogs.
    \* @type: Int -> Set($campaign);
    voted,
    \* @type: Set($campaign);
    elected,
    \* @type: Int -> Set($log);
    vouched,
    \* @type: Set($log);
    committed,
    \* @type: Int -> Set($log);
    fresh,
    \* Those who were readmitted in their present term. They can vote only for its winner.
    \* @type: Set(Int);
    spent

\* @type: $log => Set($log);
PrefixesOf(a) == {Prefix(a, i) : i \in UpTo(a)}

\* @type: $log => Int;
LastTermOf(a) == IF a = <<>> THEN 0 ELSE a[Len(a)].term

AnyEntries == [term : Terms \ {0}, data : Data \cup {NoOp}]

\* The rest of GroupLogs' constants and variables, under their names there.
\* @type: $log;
Empty == <<>>
Quorums == {members \in SUBSET Members : IsMajority(members)}
MembersIn == [q \in Quorums |-> q]
backs == [n \in Members |-> IF n \in spent THEN Members
                            ELSE IF nonce[n] # 0 THEN {} ELSE {votedFor[n]} \ {Nobody}]
leading == Leaders
recovering == {n \in Members : nonce[n] # 0}
written == UNION {PrefixesOf(reign[t].log) : t \in Terms}

Abstract == INSTANCE GroupLogs WITH
    Logs <- Seq(AnyEntries),
    Prefixes <- [a \in Seq(AnyEntries) |-> PrefixesOf(a)],
    TermOf <- [a \in Seq(AnyEntries) |-> LastTermOf(a)]

\* What the proof assumes, of every log with up to three entries.
\* @type: Set($log) => Set($log);
Longer(shorter) ==
    {<<>>} \cup UNION {{Append(a, e) : e \in {x \in AnyEntries : x.term >= LastTermOf(a)}} : a \in shorter}

ShortLogs == Longer(Longer(Longer({<<>>})))

Short == INSTANCE GroupProof WITH
    Logs <- ShortLogs,
    Prefixes <- [a \in ShortLogs |-> PrefixesOf(a)],
    TermOf <- [a \in ShortLogs |-> LastTermOf(a)]

ASSUME Short!LogsFormATree /\ Short!QuorumsMeet

\* @type: (Int, Int, $log) => $campaign;
CampaignWith(n, t, a) == [member |-> n, term |-> t, log |-> a]

Remember ==
    /\ elected' = elected \cup {CampaignWith(n, term[n], log[n]) : n \in Leaders' \ Leaders}
    /\ vouched' =
           [n \in Members |->
               IF nonce'[n] # 0 THEN vouched[n]
               ELSE vouched[n] \cup {a \in PrefixesOf(log'[n]) : a # <<>> /\ LastTermOf(a) = term'[n]}]
    /\ committed' =
           committed \cup {Prefix(log[n], commit'[n]) : n \in {p \in Leaders : commit'[p] > commit[p]}}
    /\ fresh' = [n \in Members |-> IF nonce'[n] > nonce[n] THEN {}
                                   ELSE fresh[n] \cup (written' \ written)]
    /\ spent' = {n \in Members : nonce'[n] = 0 /\ term'[n] = term[n] /\ (n \in spent \/ nonce[n] # 0)}

\* Only the request tells which log a vote is for.
Votes ==
    \E m \in messages :
        /\ ~AwaitsCount /\ HandleVoteRequest(m)
        /\ voted' = IF votedFor'[m.to] # m.from \/ ~CouldBack(m) \/ m.to \in spent THEN voted
                    ELSE [voted EXCEPT ![m.to] =
                            @ \cup {CampaignWith(m.from, m.term, Prefix(reign[m.logTerm].log, m.index))}]

DoesOtherwise ==
    /\ MCGroupNext
    /\ \A n \in Members : votedFor'[n] \in {votedFor[n], Nobody, n} \/ nonce'[n] # nonce[n]
    /\ \A m \in messages' \ messages : m.kind # "VoteReply"
    /\ voted' = [n \in Members |-> IF term'[n] > term[n] /\ role'[n] = "candidate"
                                   THEN voted[n] \cup {CampaignWith(n, term'[n], log[n])} ELSE voted[n]]

HistoryInit ==
    /\ GroupInit
    /\ voted = [n \in Members |-> {}] /\ elected = {}
    /\ vouched = [n \in Members |-> {}] /\ committed = {}
    /\ fresh = [n \in Members |-> {}] /\ spent = {}

HistoryNext == (Votes \/ DoesOtherwise) /\ Remember

-----------------------------------------------------------------------------

StartsAsLogs == Abstract!LogsInit

\* LogsNext, with the only arguments that could fit.
StepOfLogs ==
    \/ UNCHANGED Abstract!logsVars
    \/ \E a \in committed' : Abstract!Commit(a)
    \/ \E n \in Members : \E a \in {log'[n]}, t \in {term'[n]} :
        \/ Abstract!StepDown(n) \/ Abstract!RaiseTerm(n, t)
        \/ Abstract!BecomeLeader(n, a) \/ Abstract!AppendEntry(n, a)
        \/ Abstract!Take(n, a) \/ Abstract!Recover(n, t, a)
        \/ \E c \in voted'[n] : Abstract!Vote(n, c)
        \/ \E b \in fresh[n] : Abstract!HandleRefilled(n, b)

StepsAsLogs == [][StepOfLogs]_<<groupVars, voted, elected, vouched, committed, fresh, spent>>

\* Whatever a member takes for committed is covered by the proof.
CommitsAreKnown ==
    \A n \in Members : commit[n] = 0 \/ \E a \in committed : IsPrefix(Prefix(log[n], commit[n]), a)
=============================================================================
