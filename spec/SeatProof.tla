------------------------------ MODULE SeatProof ------------------------------
(***************************************************************************)
(* What z3 may assume while it proves that SeatInduction's invariant is    *)
(* inductive for any numbers of seats, heights, views and blocks. The      *)
(* steps and the lemmas are translated from those modules' own text.       *)
(*                                                                         *)
(* Counting is replaced by the one fact that it is for: any two quorums    *)
(* share an honest seat. Counting proves that from the formula.            *)
(***************************************************************************)
EXTENDS SeatInduction

CONSTANTS
    \* With room for the view of NoLock, and for None.
    \* @type: Set(Int);
    ViewNumbers,
    \* @type: Set(Int);
    BlockNumbers,
    \* @type: Int -> Int;
    HeightOf,
    \* A name for each set of honest seats that makes a quorum with the Byzantine ones.
    \* @type: Set(Int);
    Quorums,
    \* @type: Int -> Set(Int);
    SeatsIn

ASSUME Byzantine \subseteq Seats
ASSUME Views \subseteq ViewNumbers /\ 0 \in Views /\ \A v \in Views : v >= 0
ASSUME Blocks \subseteq BlockNumbers /\ None \notin Blocks
ASSUME HeightOf \in [Blocks -> Heights] /\ \A h \in Heights : h >= 1
ASSUME SeatsIn \in [Quorums -> SUBSET Honest]

QuorumsMeet == \A p, q \in Quorums : \E s \in SeatsIn[p] : s \in SeatsIn[q]

ASSUME QuorumsMeet

\* @type: Set(Int) => Bool;
HoldsQuorum(honest) == \E q \in Quorums : SeatsIn[q] \subseteq honest

GivenHeight(b) == HeightOf[b]

-----------------------------------------------------------------------------
(* Steps on the way, which follow from the lemmas *)

RivalsHaveLost ==
    \A s \in Honest, v \in Views, b \in Blocks : \A c \in commits[s] :
        c.view < v /\ c.block # b /\ Height(c.block) = Height(b) /\ Prepared(v, b)
            => Lost(c.view, c.block)

LockIsPrepared == \A s \in Honest : lock[s] = NoLock \/ Prepared(lock[s].view, lock[s].block)

\* So a seat that is free to vote for b has no commit vote that still counts against it.
LockAllowsOnlyLosses ==
    \A s \in Honest, b \in Blocks : \A c \in commits[s] :
        Height(b) = height[s] /\ LockAllows(s, b) /\ c.block # b /\ Height(c.block) = Height(b)
            => Lost(c.view, c.block)

OnePreparedPerView ==
    \A v \in Views : OnePerHeight({b \in Blocks : Prepared(v, b)})

CommittedIsPrepared == \A v \in Views, b \in Blocks : Committed(v, b) => Prepared(v, b)

-----------------------------------------------------------------------------
(* The proof would be idle if the lemmas allowed no such states. *)

SomeBlockIsFinal == Byzantine # {} /\ \E n \in Nodes : ledger[n] # {}

LockIsGivenUp == \E s \in Honest : vote[s] # None /\ lock[s].block \notin {None, vote[s]}

-----------------------------------------------------------------------------
(* Broken rules. A model that must fail puts one in place of the real one. *)

\* @type: (Int, Int) => Bool;
LockIgnored(s, b) == TRUE

StaleCertificateAllows(s, b) ==
    lock[s].block \in {None, b} \/ \E v \in Views : v < view[s] /\ Prepared(v, b)

PrepareAgain(s, b) ==
    /\ Height(b) = height[s] /\ LockAllows(s, b)
    /\ vote' = [vote EXCEPT ![s] = b]
    /\ prepares' = [prepares EXCEPT ![s] = @ \cup {Vote(view[s], b)}]
    /\ UNCHANGED <<height, view, lock, commits, ledger>>

EnterViewUnlocked(s, v) ==
    /\ v > view[s]
    /\ view' = [view EXCEPT ![s] = v]
    /\ vote' = [vote EXCEPT ![s] = None]
    /\ lock' = [lock EXCEPT ![s] = NoLock]
    /\ UNCHANGED <<height, prepares, commits, ledger>>

LockLate(s, b) ==
    \E v \in Views :
        /\ lock[s].view < v /\ v <= view[s] /\ Height(b) = height[s] /\ Prepared(v, b)
        /\ lock' = [lock EXCEPT ![s] = Vote(v, b)]
        /\ commits' = [commits EXCEPT ![s] = @ \cup {Vote(v, b)}]
        /\ UNCHANGED <<height, view, vote, prepares, ledger>>

QuorumsNeedNotMeet == \A q \in Quorums : SeatsIn[q] # {}
=============================================================================
