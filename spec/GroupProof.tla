------------------------------ MODULE GroupProof ------------------------------
(***************************************************************************)
(* Why a group has one leader a term and loses nothing that it committed,  *)
(* as an invariant that z3 proves inductive for every size.                *)
(*                                                                         *)
(* A member that lost its store may break what it promised to a candidate. *)
(* The lemmas say that such a candidate is outrun: an earlier term has     *)
(* committed an entry that it lacks, and it can never win.                 *)
(***************************************************************************)
EXTENDS GroupLogs

\* All that the proof knows of sequences and of counting. GroupRefinesLogs holds them to it.
QuorumsMeet == \A p, q \in Quorums : \E n \in MembersIn[p] : n \in MembersIn[q]

LogsFormATree ==
    /\ \A a \in Logs : Holds(a, a) /\ Holds(a, Empty)
    /\ \A a \in Logs : \A b \in Prefixes[a] : TermOf[b] <= TermOf[a] /\ (Holds(b, a) => a = b)
    /\ \A a \in Logs : \A b \in Prefixes[a] : Prefixes[b] \subseteq Prefixes[a]
    /\ \A a \in Logs : \A b, c \in Prefixes[a] : Holds(b, c) \/ Holds(c, b)

ASSUME Empty \in Logs /\ Prefixes \in [Logs -> SUBSET Logs] /\ TermOf \in [Logs -> Terms]
ASSUME MembersIn \in [Quorums -> SUBSET Members]
ASSUME LogsFormATree /\ TermOf[Empty] = 0 /\ \A t \in Terms : t >= 0
ASSUME QuorumsMeet

TypeOK ==
    /\ term \in [Members -> Terms]
    /\ log \in [Members -> Logs]
    /\ backs \in [Members -> SUBSET Members]
    /\ leading \subseteq Members /\ recovering \subseteq Members
    /\ voted \in [Members -> SUBSET Campaigns]
    /\ elected \subseteq Campaigns
    /\ vouched \in [Members -> SUBSET Logs]
    /\ written \subseteq Logs /\ committed \subseteq Logs
    /\ fresh \in [Members -> SUBSET Logs]

\* @type: ($campaign, $log) => Bool;
Misses(c, a) == TermOf[a] < c.term /\ ~Holds(c.log, a)

\* @type: $campaign => Bool;
Outrun(c) == \E a \in committed : Misses(c, a)

Superseded(a) == \E c \in elected : Misses(c, a)

\* Every majority has one of these members.
\* @type: Set(Int) => Bool;
Blocks(members) == \A q \in Quorums : \E n \in MembersIn[q] : n \in members

-----------------------------------------------------------------------------
(* Logs *)

AllIsWritten ==
    /\ committed \subseteq written
    /\ \A a \in written : Prefixes[a] \subseteq written
    /\ \A n \in Members :
        /\ log[n] \in written /\ TermOf[log[n]] <= term[n]
        /\ vouched[n] \subseteq written
        /\ \A c \in voted[n] : c.log \in written /\ TermOf[c.log] < c.term

OneLinePerTerm == \A a, b \in written : TermOf[a] = TermOf[b] => Holds(a, b) \/ Holds(b, a)

WritersWereElected ==
    \A a \in written : a = Empty \/ \E c \in elected : c.term = TermOf[a] /\ Holds(a, c.log)

LeaderHoldsItsTerm ==
    \A n \in leading :
        /\ n \notin recovering /\ TermOf[log[n]] = term[n] /\ log[n] # Empty
        /\ \A a \in written : TermOf[a] = term[n] => Holds(log[n], a)
        /\ \A c \in elected : c.term = term[n] => c.member = n

\* What a recovering member has forgotten is older than anything fresh.
FreshIsNew ==
    \A n \in recovering : \A a \in fresh[n] :
        /\ \A c \in voted[n] : ~Holds(c.log, a)
        /\ \A b \in vouched[n] : ~Holds(b, a)

VouchedIsKept ==
    \A n \in Members \ recovering : \A a \in vouched[n] :
        TermOf[a] <= term[n] /\ (Holds(log[n], a) \/ Superseded(a))

CommittedIsVouched == \A a \in committed : Blocks({n \in Members : a \in vouched[n]})

-----------------------------------------------------------------------------
(* Elections *)

VoteIsKept ==
    \A n \in Members \ recovering : \A c \in voted[n] :
        c.term < term[n] \/ (c.term = term[n] /\ c.member \in backs[n]) \/ Outrun(c)

OneVotePerTerm ==
    \A n \in Members : \A c, d \in voted[n] :
        c.term = d.term /\ c.member # d.member => Outrun(c) \/ Outrun(d)

ElectedWasBacked ==
    \A c \in elected : c \in voted[c.member] /\ Blocks({n \in Members : c \in voted[n]})

\* So it does not stand again in a term that it has won.
WinnerMovesOn ==
    \A c \in elected :
        c.member \in recovering \/ c.term < term[c.member] \/ c.term = TermOf[log[c.member]]

VotesRespectVouched ==
    \A n \in Members : \A c \in voted[n], a \in vouched[n] :
        Misses(c, a) => Outrun(c) \/ Superseded(a)

\* Too many have vouched for a committed entry that it misses, and so will never vote for it.
OutrunNeverWins ==
    \A c \in Campaigns, a \in committed :
        Misses(c, a) =>
            Blocks({n \in Members :
                        c \notin voted[n] /\ \E b \in vouched[n] : b \in committed /\ Misses(c, b)})

\* Too many have voted for a later winner, and so will never vouch for it.
SupersededNeverCommits ==
    \A c \in elected, a \in Logs :
        Misses(c, a) =>
            Blocks({n \in Members :
                        a \notin vouched[n] /\ \E d \in voted[n] : d \in elected /\ TermOf[a] < d.term})

WinnersHoldCommitted == \A c \in elected, a \in committed : ~Misses(c, a)

Inductive ==
    /\ TypeOK
    /\ AllIsWritten
    /\ OneLinePerTerm
    /\ WritersWereElected
    /\ LeaderHoldsItsTerm
    /\ FreshIsNew
    /\ VouchedIsKept
    /\ CommittedIsVouched
    /\ VoteIsKept
    /\ OneVotePerTerm
    /\ ElectedWasBacked
    /\ WinnerMovesOn
    /\ VotesRespectVouched
    /\ OutrunNeverWins
    /\ SupersededNeverCommits
    /\ WinnersHoldCommitted
    /\ OneLeaderPerTerm

-----------------------------------------------------------------------------
(* Steps on the way, which follow from the lemmas *)

UpToDateHoldsCommitted ==
    \A n \in Members \ recovering, w \in written : \A a \in vouched[n] :
        a \in committed /\ IsUpToDate(w, log[n]) => Holds(w, a)

\* @type: $campaign => Bool;
IsBacked(c) == HoldsMajority({n \in Members : c \in voted[n]})

BackedIsNotOutrun == \A c \in Campaigns : IsBacked(c) => ~Outrun(c)

BackedHasNoRival ==
    \A c \in Campaigns, d \in elected : IsBacked(c) /\ c.term = d.term => c.member = d.member

TermIsUnused ==
    \A n \in Members \ recovering :
        CampaignOf(n) \in voted[n] /\ IsBacked(CampaignOf(n)) =>
            /\ \A d \in elected : d.term # term[n]
            /\ \A a \in written : TermOf[a] # term[n]

-----------------------------------------------------------------------------
(* The proof would be idle if the lemmas allowed no such states. *)

PromiseIsBroken == \E n \in Members \ recovering : \E c \in voted[n] : term[n] < c.term

TwoTermsCommitted == \E a, b \in committed : TermOf[a] # TermOf[b]

-----------------------------------------------------------------------------
(* Broken rules. A model that must fail puts one in place of the real one. *)

\* @type: ($log, $log) => Bool;
AnyLog(a, own) == TRUE

\* @type: (Int, $log) => Bool;
AnyAge(n, a) == TRUE

\* A vote counts for its candidate and term, whichever log it was given for.
\* @type: $campaign => Set(Int);
BackersOfAnyLog(c) == {p \in Members : \E d \in voted[p] : d.member = c.member /\ d.term = c.term}
=============================================================================
