------------------------------ MODULE GroupLogs ------------------------------
(***************************************************************************)
(* Group without its messages and indexes: who has voted for which log,    *)
(* and who has vouched for which. GroupProof proves it safe for any number *)
(* of members, terms, entries and lost stores. GroupRefinesLogs checks     *)
(* that each step of Group is one of these, or changes nothing here.       *)
(*                                                                         *)
(* A log stands for its last entry too. What it leaves out:                *)
(*  - Pre-votes and hand-overs. Anyone may stand at any time.              *)
(*  - Snapshots, and how far a follower knows its log to be committed.     *)
(*  - The network. A vote or an acknowledgement counts for ever, even once *)
(*    its sender has lost its store.                                       *)
(***************************************************************************)
EXTENDS Integers

\* @typeAlias: log = Seq({ term: Int, data: Int });
\* @typeAlias: majority = Set(Int);
\* @typeAlias: campaign = { member: Int, term: Int, log: $log };
GroupLogsTypes == TRUE

CONSTANTS
    \* @type: Set(Int);
    Members,
    \* @type: Set(Int);
    Terms,
    \* Every sequence of entries whose terms do not fall.
    \* @type: Set($log);
    Logs,
    \* @type: $log;
    Empty,
    \* @type: $log -> Set($log);
    Prefixes,
    \* Of the last entry.
    \* @type: $log -> Int;
    TermOf,
    \* A name for each majority.
    \* @type: Set($majority);
    Quorums,
    \* @type: $majority -> Set(Int);
    MembersIn

VARIABLES
    \* @type: Int -> Int;
    term,
    \* @type: Int -> $log;
    log,
    \* Whom a member may have voted for in its term.
    \* @type: Int -> Set(Int);
    backs,
    \* @type: Set(Int);
    leading,
    \* @type: Set(Int);
    recovering,

    \* History: the campaigns that a member has voted for, and those that have won.
    \* @type: Int -> Set($campaign);
    voted,
    \* @type: Set($campaign);
    elected,
    \* The logs that a member has held in their own term, while it was not recovering.
    \* @type: Int -> Set($log);
    vouched,
    \* The logs that leaders have written, and committed.
    \* @type: Set($log);
    written,
    \* @type: Set($log);
    committed,
    \* Those written since a member last lost its store.
    \* @type: Int -> Set($log);
    fresh

\* @type: <<Int -> Set($campaign), Set($campaign)>>;
elections == <<voted, elected>>
writings == <<written, fresh>>
logsVars == <<term, log, backs, leading, recovering, elections, vouched, writings, committed>>

Campaigns == [member : Members, term : Terms, log : Logs]

Holds(a, b) == b \in Prefixes[a]

\* @type: Set(Int) => Bool;
HoldsMajority(members) == \E q \in Quorums : MembersIn[q] \subseteq members

OwnPrefixes(n, a) == {b \in Prefixes[a] : TermOf[b] = term[n]}

-----------------------------------------------------------------------------

RaiseTerm(n, t) ==
    /\ t > term[n]
    /\ term' = [term EXCEPT ![n] = t]
    /\ backs' = [backs EXCEPT ![n] = {}]
    /\ leading' = leading \ {n}
    /\ UNCHANGED <<log, recovering, elections, vouched, writings, committed>>

StepDown(n) ==
    /\ leading' = leading \ {n}
    /\ UNCHANGED <<term, log, backs, recovering, elections, vouched, writings, committed>>

\* Less than Group asks: a log that is as long as another is no proper prefix of it.
IsUpToDate(a, own) ==
    TermOf[a] > TermOf[own] \/ (TermOf[a] = TermOf[own] /\ (a = own \/ ~Holds(own, a)))

\* For itself too, which is how it stands.
\* @type: (Int, $campaign) => Bool;
Vote(n, c) ==
    /\ n \notin recovering
    /\ c.log \in written /\ TermOf[c.log] < c.term /\ IsUpToDate(c.log, log[n])
    /\ c.term > term[n] \/ (c.term = term[n] /\ backs[n] \subseteq {c.member})
    /\ term' = [term EXCEPT ![n] = c.term]
    /\ backs' = [backs EXCEPT ![n] = {c.member}]
    /\ voted' = [voted EXCEPT ![n] = @ \cup {c}]
    /\ leading' = leading \ {n}
    /\ UNCHANGED <<log, recovering, elected, vouched, writings, committed>>

\* The log a is n's own with one more entry.
Write(n, a) ==
    /\ TermOf[a] = term[n] /\ a # log[n] /\ Prefixes[a] = Prefixes[log[n]] \cup {a}
    /\ log' = [log EXCEPT ![n] = a]
    /\ vouched' = [vouched EXCEPT ![n] = @ \cup {a}]
    /\ written' = written \cup {a}
    /\ fresh' = [p \in Members |-> fresh[p] \cup {a}]

\* @type: Int => $campaign;
CampaignOf(n) == [member |-> n, term |-> term[n], log |-> log[n]]

\* A vote counts only for the log that it was given for.
\* @type: $campaign => Set(Int);
Backers(c) == {p \in Members : c \in voted[p]}

BecomeLeader(n, a) ==
    /\ n \notin recovering /\ CampaignOf(n) \in voted[n] /\ HoldsMajority(Backers(CampaignOf(n)))
    /\ Write(n, a)
    /\ leading' = leading \cup {n}
    /\ elected' = elected \cup {CampaignOf(n)}
    /\ UNCHANGED <<term, backs, recovering, voted, committed>>

AppendEntry(n, a) ==
    /\ n \in leading
    /\ Write(n, a)
    /\ UNCHANGED <<term, backs, leading, recovering, elections, committed>>

\* It takes a part of what its term's leader has written, unless it holds that already.
Take(n, a) ==
    /\ n \notin leading /\ ~Holds(log[n], a)
    /\ \E w \in written : TermOf[w] = term[n] /\ Holds(w, a)
    /\ log' = [log EXCEPT ![n] = a]
    /\ vouched' = [vouched EXCEPT ![n] = IF n \in recovering THEN @ ELSE @ \cup OwnPrefixes(n, a)]
    /\ UNCHANGED <<term, backs, leading, recovering, elections, writings, committed>>

Vouchers(a) == {p \in Members : a \in vouched[p]}

Commit(a) ==
    /\ a \in written /\ HoldsMajority(Vouchers(a))
    /\ committed' = committed \cup {a}
    /\ UNCHANGED <<term, log, backs, leading, recovering, elections, vouched, writings>>

\* From an empty store or a backup. Until it is refilled it votes for nobody.
Recover(n, t, a) ==
    /\ a \in written /\ TermOf[a] <= t
    /\ term' = [term EXCEPT ![n] = t]
    /\ log' = [log EXCEPT ![n] = a]
    /\ backs' = [backs EXCEPT ![n] = {}]
    /\ leading' = leading \ {n}
    /\ recovering' = recovering \cup {n}
    /\ fresh' = [fresh EXCEPT ![n] = {}]
    /\ UNCHANGED <<elections, vouched, written, committed>>

IsFresh(n, a) == a \in fresh[n]

\* Its vote in this term belongs to the winner, who has no more use for it.
HandleRefilled(n, a) ==
    /\ n \in recovering /\ IsFresh(n, a) /\ a \in OwnPrefixes(n, log[n])
    /\ \E b \in committed : a \in OwnPrefixes(n, b) /\ TermOf[b] = term[n]
    /\ recovering' = recovering \ {n}
    /\ backs' = [backs EXCEPT ![n] = Members]
    /\ vouched' = [vouched EXCEPT ![n] = @ \cup OwnPrefixes(n, log[n])]
    /\ UNCHANGED <<term, log, leading, elections, writings, committed>>

LogsInit ==
    /\ term = [n \in Members |-> 0]
    /\ log = [n \in Members |-> Empty]
    /\ backs = [n \in Members |-> {}]
    /\ leading = {} /\ recovering = {}
    /\ voted = [n \in Members |-> {}]
    /\ elected = {}
    /\ vouched = [n \in Members |-> {}]
    /\ written = {Empty}
    /\ committed = {}
    /\ fresh = [n \in Members |-> {}]

LogsNext ==
    \/ \E n \in Members :
        \/ StepDown(n)
        \/ \E t \in Terms : RaiseTerm(n, t)
        \/ \E c \in Campaigns : Vote(n, c)
        \/ \E a \in Logs :
            \/ BecomeLeader(n, a) \/ AppendEntry(n, a) \/ Take(n, a) \/ HandleRefilled(n, a)
            \/ \E t \in Terms : Recover(n, t, a)
    \/ \E a \in Logs : Commit(a)

-----------------------------------------------------------------------------
(* What must hold *)

OneLeaderPerTerm == \A c, d \in elected : c.term = d.term => c = d

LeadersHoldCommitted ==
    \A n \in leading, a \in committed : TermOf[a] <= term[n] => Holds(log[n], a)

CommittedOnOneLine == \A a, b \in committed : Holds(a, b) \/ Holds(b, a)

CommittedSurvives ==
    \A a \in committed : ~HoldsMajority({n \in Members \ recovering : ~Holds(log[n], a)})
=============================================================================
