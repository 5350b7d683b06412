------------------------------ MODULE Counting ------------------------------
(***************************************************************************)
(* What the other proofs assume of quorums and majorities, for sets of any *)
(* size. z3 knows each set here only by its size. Two parts of a set share *)
(* a member if their sizes add up to more than the whole.                  *)
(***************************************************************************)
EXTENDS Seat, Group

CONSTANTS
    \* Any two sets: of honest seats, or of members.
    \* @type: Set(Int);
    One,
    \* @type: Set(Int);
    Other,
    \* What the functions of wrbft/core/base/quorum.py return for Seats and Members.
    \* @type: Int;
    CodeQuorum,
    \* @type: Int;
    CodeFaulty,
    \* @type: Int;
    CodeMajority

K == Cardinality(Seats)
Liars == Cardinality(Byzantine)
Both == Cardinality(One) + Cardinality(Other)

SizesFit == K >= 1 /\ Cardinality(Members) >= 1 /\ Liars <= F

CodeQuorumsShareAnHonestSeat == 2 * CodeQuorum - K > CodeFaulty

CodeQuorumNeedsNoLiar == K - CodeFaulty >= CodeQuorum

QuorumsShareAnHonestSeat == IsQuorum(One) /\ IsQuorum(Other) => Both > K - Liars

\* So a set is a quorum just when it holds one.
QuorumsMayGrow == IsQuorum(One) /\ Cardinality(One) <= Cardinality(Other) => IsQuorum(Other)

MajoritiesShareAMember == IsMajority(One) /\ IsMajority(Other) => Both > Cardinality(Members)

QuorumIsTheCodes == Quorum = CodeQuorum /\ F = CodeFaulty

MajorityIsTheCodes == IsMajority(One) <=> Cardinality(One) >= CodeMajority

\* The proof would be idle if this could not be.
LiarsHelp == Liars > 1 /\ IsQuorum(One) /\ Cardinality(One) < Quorum

\* A broken rule.
TwoFPlusOne == 2 * F + 1
=============================================================================
