----------------------------- MODULE MCCrossing -----------------------------
(* Bounds for Crossing, the rosters that it is checked with, and its broken rules. *)
EXTENDS Crossing

CONSTANTS
    \* @type: Int;
    MaxHeight,
    \* How often node 0 may lose its store.
    \* @type: Int;
    Losses

ASSUME MaxHeight >= 2

MCData == {1, 2}

\* One group, in which node 0 gets new mates. Its old ones can commit without it, and need never
\* hear that their epoch has ended.
FiveNodes == 0..4
NewMates == [r \in {0, 1} |-> IF r = 0 THEN {{0, 1, 2}} ELSE {{0, 3, 4}}]
NoneFaulty == [r \in {0, 1} |-> 0]
OneChange == [r \in {0, 1} |-> IF r = 0 THEN {1} ELSE {}]

\* Four seats of one node, the last Byzantine. Two changes race: one replaces node 0 by node 3,
\* and the other leaves node 3 alone in charge.
FourNodes == 0..3
Rivals ==
    [r \in 0..2 |-> CASE r = 0 -> {{0}, {1}, {2}} [] r = 1 -> {{1}, {2}, {3}} [] OTHER -> {{3}}]
OneFaulty == [r \in 0..2 |-> IF r = 2 THEN 0 ELSE 1]
TwoChanges == [r \in 0..2 |-> IF r = 0 THEN {1, 2} ELSE {}]

\* In the first epoch a block with a change is rival enough to one without.
\* @type: $block => Bool;
IsOffered(b) == b.height <= MaxHeight /\ (b.roster = 0 => b.data = 1)

MCNext ==
    \E n \in Nodes :
        \/ \E members \in SUBSET Mates(n) :
            \/ Commit(n, members, {})
            \/ \E b \in Proposals(n) : IsOffered(b) /\ Commit(n, members, {b})
        \/ \E s \in signed : Finalize(n, s.block) \/ Cross(n, s.block)
        \/ n = 0 /\ drawn < Losses /\ Recover(n)
        \/ HandleRefilled(n)

-----------------------------------------------------------------------------
(* The invariants would be idle if these states could not be reached. *)

FinalInNewEpoch == \E n \in Nodes : \E h \in DOMAIN ledger[n] : ledger[n][h].roster # 0

RivalChangesSigned == \E s, t \in signed : s.block.next = 1 /\ t.block.next = 2

RefilledByUncrossed == refilled[0] /\ roster[0] = 0 /\ FinalInNewEpoch

ReadmittedInNewEpoch ==
    nonce[0] = 0 /\ \E h \in DOMAIN ledger[0] : ledger[0][h].roster # 0 /\ ledger[0][h].nonces # {}

-----------------------------------------------------------------------------
(* Broken rules. A model that must fail puts one in place of the real one. *)

\* The last block is stored like any other, and the old roster goes on.
Linger(n) ==
    /\ \E s \in signed : s.block.next # NoChange /\ Extend(n, s.block)
    /\ UNCHANGED <<roster, log, nonce, refilled, drawn, signed>>

LingeringNext == MCNext \/ \E n \in Nodes : Linger(n)

\* The crossing takes two writes, and a kill after the first leaves an empty log in the old epoch.
Tear(n) ==
    /\ \E s \in signed : s.block.next # NoChange /\ Certified(s.block) /\ roster[n] = s.block.roster
    /\ StartAfresh(n)
    /\ UNCHANGED <<ledger, roster, nonce, drawn, signed>>

TornNext == MCNext \/ \E n \in Nodes : Tear(n)

\* @type: Int => Int;
Cleared(n) == 0

\* @type: Int => Bool;
RefillIsEnough(n) == TRUE
=============================================================================
