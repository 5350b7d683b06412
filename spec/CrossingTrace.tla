--------------------------- MODULE CrossingTrace ---------------------------
(***************************************************************************)
(* Does a recorded run cross its epochs as Crossing says?                  *)
(*                                                                         *)
(* What happens inside an epoch is for GroupTrace and SeatTrace. So here   *)
(* every block counts as certified, and a refill as fair.                  *)
(***************************************************************************)
EXTENDS Crossing, TLC

\* @typeAlias: crossingStep = { action: Str, node: Int, block: $block, roster: Int, height: Int,
\*                              recovering: Bool };
CrossingTraceTypes == TRUE

CONSTANTS
    \* The steps, by number.
    \* @type: Int => $crossingStep;
    Step(_),
    \* The number after the last step's.
    \* @type: Int;
    End

VARIABLE
    \* The number of the next step.
    \* @type: Int;
    at

\* The node is where the specification has it.
\* @type: $crossingStep => Bool;
Stands(s) == roster[s.node] = s.roster /\ (nonce[s.node] # 0) = s.recovering

\* @type: $crossingStep => Bool;
Takes(s) ==
    LET n == s.node IN
    CASE s.action = "Finalize" -> Finalize(n, s.block)
      [] s.action = "Cross" -> Cross(n, s.block)
      [] s.action = "Recover" -> Recover(n)
      [] s.action = "Refill" ->
            /\ Stands(s) /\ refilled' = [refilled EXCEPT ![n] = TRUE]
            /\ UNCHANGED <<ledger, roster, log, nonce, drawn, signed>>
      [] s.action = "HandleRefilled" -> HandleRefilled(n)
      [] s.action = "Start" -> Stands(s) /\ Len(ledger[n]) = s.height /\ UNCHANGED crossingVars
      [] s.action = "SendVote" -> Stands(s) /\ UNCHANGED crossingVars
      [] s.action = "End" -> Agreement = TRUE /\ UNCHANGED crossingVars

TraceInit == CrossingInit

\* Printing the number shows how far the run was allowed.
TraceNext == at < End /\ \E s \in {Step(at)} : Takes(s) /\ at' = at + 1 /\ PrintT(at)
=============================================================================
