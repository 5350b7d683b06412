----------------------------- MODULE MCGroupRuns -----------------------------
(***************************************************************************)
(* Random runs of GroupRefinesLogs, for groups too large to exhaust.       *)
(***************************************************************************)
EXTENDS GroupRefinesLogs, Pacing

IsTrouble == \E n \in Members : (role'[n] = "candidate" /\ term'[n] > term[n]) \/ MCStart(n)

RunsInit == HistoryInit /\ OnBeat

\* One action, so that TLC picks evenly among the steps that change something, and waiting.
RunsNext ==
    /\ Beats
    /\ \/ /\ Votes \/ DoesOtherwise
          /\ (groupVars' # groupVars /\ (OnBeat \/ ~IsTrouble)) = TRUE
          /\ Remember
       \/ UNCHANGED <<groupVars, voted, elected, vouched, committed, fresh, spent>>

\* The invariants would be idle if this state could not be reached.
CommittedInThreeTerms == Cardinality({LastTermOf(a) : a \in committed}) >= 3
=============================================================================
