----------------------------- MODULE EpochProof -----------------------------
(***************************************************************************)
(* Agreement carries across any number of epochs. The steps are those of   *)
(* Seat, and Seats has the seats of every roster there could be. Quorums   *)
(* meet only within a roster, so all rests on one rule: a seat votes for a *)
(* block only under the roster that the block's final parent leaves.       *)
(*                                                                         *)
(* Each block that any roster certifies counts, so this is agreement for a *)
(* client too, who cannot know that an epoch has ended.                    *)
(*                                                                         *)
(* It leaves out the members of a group, and so lost stores. Crossing has  *)
(* those.                                                                  *)
(***************************************************************************)
EXTENDS SeatProof

CONSTANTS
    \* @type: Set(Int);
    Rosters,
    \* @type: Int;
    Genesis,
    \* The roster that a block's votes bind, and the one that it leaves: another if it has a change.
    \* @type: Int -> Int;
    RosterOf,
    \* @type: Int -> Int;
    RosterAfter,
    \* @type: Int -> Int;
    ParentOf,
    \* The roster whose quorum this is.
    \* @type: Int -> Int;
    Under

ASSUME Genesis \in Rosters /\ Under \in [Quorums -> Rosters]
ASSUME RosterOf \in [Blocks -> Rosters] /\ RosterAfter \in [Blocks -> Rosters]
ASSUME ParentOf \in [Blocks -> BlockNumbers]

\* These take the places of QuorumsMeet, Prepared, Committed, Lost and Valid.
QuorumsOfOneRosterMeet ==
    \A p, q \in Quorums : Under[p] = Under[q] => \E s \in SeatsIn[p] : s \in SeatsIn[q]

\* @type: (Int, Set(Int)) => Bool;
Certifies(b, honest) == \E q \in Quorums : Under[q] = RosterOf[b] /\ SeatsIn[q] \subseteq honest

PreparedByRoster(v, b) == Certifies(b, {s \in Honest : Vote(v, b) \in prepares[s]})

CommittedByRoster(v, b) == Certifies(b, {s \in Honest : Vote(v, b) \in commits[s]})

LostByRoster(v, b) ==
    ~Certifies(b, {s \in Honest : Vote(v, b) \in commits[s] \/ ~Past(s, Height(b), v)})

IsFinal(b) == b \in Blocks /\ \E v \in Views : Committed(v, b)

IsJustBelow(g, h) == g < h /\ \A k \in Heights : k <= g \/ k >= h

MayFollow(a, b) == RosterOf[b] = RosterAfter[a]

UnderItsRoster(b) ==
    IF Height(b) = 1 THEN RosterOf[b] = Genesis
    ELSE /\ IsFinal(ParentOf[b]) /\ IsJustBelow(Height(ParentOf[b]), Height(b))
         /\ MayFollow(ParentOf[b], b)

-----------------------------------------------------------------------------

VotesAreValid == \A s \in Honest : \A p \in prepares[s] : Valid(p.block)

OneRosterPerHeight ==
    \A s, t \in Honest : \A p \in prepares[s], q \in prepares[t] :
        Height(p.block) = Height(q.block) => RosterOf[p.block] = RosterOf[q.block]

EpochsInductive == Inductive /\ VotesAreValid /\ OneRosterPerHeight

\* A step on the way, which follows from the lemmas.
LocksShareRoster ==
    \A s, t \in Honest : \A c \in commits[s], p \in prepares[t] :
        Height(c.block) = Height(p.block) => RosterOf[c.block] = RosterOf[p.block]

\* The proof would be idle if the lemmas allowed no such state.
StrangersCarryOn ==
    /\ \E b \in Blocks : IsFinal(b) /\ RosterOf[b] # Genesis
    /\ \E p, q \in Quorums : SeatsIn[p] \cap SeatsIn[q] = {}

\* A broken rule: the old roster votes on.
OldOrNew(a, b) == RosterOf[b] \in {RosterOf[a], RosterAfter[a]}
=============================================================================
