-------------------------------- MODULE Seat --------------------------------
(***************************************************************************)
(* The voting rules between groups. A seat is one group acting as one      *)
(* voter. Safety rests on this module alone.                               *)
(*                                                                         *)
(* What it leaves out:                                                     *)
(*  - The inside of a group. A step here is one entry being committed in   *)
(*    the group's log.                                                     *)
(*  - The network. A vote may be used from the moment it is logged, by     *)
(*    anyone, any number of times, or never. That covers loss, delay,      *)
(*    duplication and re-sending by a later leader.                        *)
(*  - Primaries and timers. Every block is on offer in every view, and a   *)
(*    seat may leave its view at any time. SeatViews adds both.            *)
(*  - Cryptography. Signatures cannot be forged and hashes do not collide. *)
(*    A Byzantine seat has signed every vote there is, so it has no state. *)
(*  - What is inside a batch: transactions and their outcomes.             *)
(***************************************************************************)
EXTENDS Integers, FiniteSets, Sequences

\* @typeAlias: batch = { group: Int, seq: Int };
\* @typeAlias: header = { height: Int, parent: Int, author: Int, batches: Seq($batch) };
\* @typeAlias: vote = { view: Int, block: Int };
SeatTypes == TRUE

CONSTANTS
    \* @type: Set(Int);
    Seats,
    \* The seats whose group has a Byzantine member.
    \* @type: Set(Int);
    Byzantine,
    \* The honest nodes whose ledgers we watch, of any group.
    \* @type: Set(Int);
    Nodes,
    \* From 1 up.
    \* @type: Set(Int);
    Heights,
    \* From 0 up.
    \* @type: Set(Int);
    Views,
    \* Every block that anyone could make, valid or not, as positive numbers.
    \* @type: Set(Int);
    Blocks,
    \* @type: Int -> $header;
    Header,
    \* The batches that carry their group's signature. A leader signs one before it is committed, so
    \* an honest group may sign two of one number. They are one batch here, which a chain takes once.
    \* @type: Set($batch);
    Signed

VARIABLES
    \* What an honest seat's log says now. Its vote and lock belong to its height, and its vote to
    \* its view.
    \* @type: Int -> Int;
    height,
    \* @type: Int -> Int;
    view,
    \* @type: Int -> Int;
    vote,
    \* @type: Int -> $vote;
    lock,
    \* Every prepare vote and commit vote that it has ever logged. The block gives the height.
    \* @type: Int -> Set($vote);
    prepares,
    \* @type: Int -> Set($vote);
    commits,
    \* The blocks that a node holds as final.
    \* @type: Int -> Set(Int);
    ledger

seatVars == <<height, view, vote, lock, prepares, commits, ledger>>

Honest == Seats \ Byzantine
F == (Cardinality(Seats) - 1) \div 3

\* The ceiling of (K + F + 1) / 2: the least size at which two quorums share F + 1 seats.
Quorum == (Cardinality(Seats) + F + 2) \div 2

\* No block. It is also the parent of the first one.
None == 0

\* @type: (Int, Int) => $vote;
Vote(v, b) == [view |-> v, block |-> b]
NoLock == Vote(-1, None)

Height(b) == Header[b].height

-----------------------------------------------------------------------------
(* Certificates *)

IsQuorum(honest) == Cardinality(honest) + Cardinality(Byzantine) >= Quorum

Prepared(v, b) == IsQuorum({s \in Honest : Vote(v, b) \in prepares[s]})
Committed(v, b) == IsQuorum({s \in Honest : Vote(v, b) \in commits[s]})

-----------------------------------------------------------------------------
(* Valid blocks *)

Top(n) == Cardinality(ledger[n])
Below(n, h) == {a \in ledger[n] : Height(a) < h}
BatchesOf(b) == {Header[b].batches[i] : i \in DOMAIN Header[b].batches}

Linked(chain, b) ==
    IF Height(b) = 1 THEN Header[b].parent = None
    ELSE \E a \in chain : a = Header[b].parent /\ Height(a) = Height(b) - 1

\* The authors of the last F blocks sit out.
Eligible(chain, b) ==
    \A a \in chain : Height(a) >= Height(b) - F => Header[a].author # Header[b].author

\* Each batch is the next of its group.
InSequence(chain, b) ==
    LET batches == Header[b].batches
        ordered == UNION {BatchesOf(a) : a \in chain}
    IN \A i \in DOMAIN batches :
        LET before == ordered \cup {batches[j] : j \in {k \in DOMAIN batches : k < i}}
        IN /\ batches[i] \notin before
           /\ batches[i].seq = 1 \/ [batches[i] EXCEPT !.seq = @ - 1] \in before

Valid(b) ==
    /\ BatchesOf(b) \subseteq Signed
    /\ \E n \in Nodes :
        LET chain == Below(n, Height(b))
        IN Linked(chain, b) /\ Eligible(chain, b) /\ InSequence(chain, b)

-----------------------------------------------------------------------------
(* Steps *)

Init ==
    /\ height = [s \in Honest |-> 1]
    /\ view = [s \in Honest |-> 0]
    /\ vote = [s \in Honest |-> None]
    /\ lock = [s \in Honest |-> NoLock]
    /\ prepares = [s \in Honest |-> {}]
    /\ commits = [s \in Honest |-> {}]
    /\ ledger = [n \in Nodes |-> {}]

\* A seat that fell behind may skip heights. It never goes back, so it can drop its lock.
OpenHeight(s, h) ==
    /\ h > height[s]
    /\ \E n \in Nodes : Top(n) >= h - 1
    /\ height' = [height EXCEPT ![s] = h]
    /\ view' = [view EXCEPT ![s] = 0]
    /\ vote' = [vote EXCEPT ![s] = None]
    /\ lock' = [lock EXCEPT ![s] = NoLock]
    /\ UNCHANGED <<prepares, commits, ledger>>

EnterView(s, v) ==
    /\ v > view[s]
    /\ view' = [view EXCEPT ![s] = v]
    /\ vote' = [vote EXCEPT ![s] = None]
    /\ UNCHANGED <<height, lock, prepares, commits, ledger>>

\* The block that a seat is locked on may be final somewhere. A newer prepare certificate for
\* another block shows that it is not: a quorum of locks would have left too few seats to make one.
LockAllows(s, b) ==
    \/ lock[s].block \in {None, b}
    \/ \E v \in Views : lock[s].view < v /\ v < view[s] /\ Prepared(v, b)

Prepare(s, b) ==
    /\ vote[s] = None
    /\ Height(b) = height[s]
    /\ LockAllows(s, b)
    /\ Valid(b)
    /\ vote' = [vote EXCEPT ![s] = b]
    /\ prepares' = [prepares EXCEPT ![s] = @ \cup {Vote(view[s], b)}]
    /\ UNCHANGED <<height, view, lock, commits, ledger>>

\* The lock is the commit vote. The seat need not have voted for the block itself.
Lock(s, b) ==
    /\ lock[s].view < view[s]
    /\ Height(b) = height[s]
    /\ Prepared(view[s], b)
    /\ lock' = [lock EXCEPT ![s] = Vote(view[s], b)]
    /\ commits' = [commits EXCEPT ![s] = @ \cup {Vote(view[s], b)}]
    /\ UNCHANGED <<height, view, vote, prepares, ledger>>

\* A node trusts the certificate and nothing else, not even its own leader.
Finalize(n, b) ==
    /\ Height(b) = Top(n) + 1
    /\ \E v \in Views : Committed(v, b)
    /\ ledger' = [ledger EXCEPT ![n] = @ \cup {b}]
    /\ UNCHANGED <<height, view, vote, lock, prepares, commits>>

Next ==
    \/ \E s \in Honest, h \in Heights : OpenHeight(s, h)
    \/ \E s \in Honest, v \in Views : EnterView(s, v)
    \/ \E s \in Honest, b \in Blocks : Prepare(s, b) \/ Lock(s, b)
    \/ \E n \in Nodes, b \in Blocks : Finalize(n, b)

Spec == Init /\ [][Next]_seatVars

-----------------------------------------------------------------------------
(* What must hold while at most F seats are Byzantine *)

\* @type: Set(Int) => Bool;
OnePerHeight(blocks) == \A a, b \in blocks : Height(a) = Height(b) => a = b

Agreement == OnePerHeight(UNION {ledger[n] : n \in Nodes})

\* Agreement for every node there could be, watched or not.
CertificatesAgree == OnePerHeight({b \in Blocks : \E v \in Views : Committed(v, b)})

OneVotePerView ==
    \A s \in Honest : \A p, q \in prepares[s] :
        p.view = q.view /\ Height(p.block) = Height(q.block) => p = q

\* A ledger is one chain from genesis, of batches that their groups signed.
Validity ==
    \A n \in Nodes : \A b \in ledger[n] :
        /\ Header[b].parent \in IF Height(b) = 1 THEN {None} ELSE Below(n, Height(b))
        /\ BatchesOf(b) \subseteq Signed

\* The k-th batch of a group in a ledger is its batch number k.
ExactlyOnce ==
    \A n \in Nodes : \A b \in ledger[n] : \A i \in DOMAIN Header[b].batches :
        LET batch == Header[b].batches[i]
            PlacesIn(a) == {j \in DOMAIN Header[a].batches :
                                /\ Header[a].batches[j].group = batch.group
                                /\ Height(a) < Height(b) \/ (a = b /\ j <= i)}
        IN batch.seq = Cardinality(UNION {{[block |-> a, index |-> j] : j \in PlacesIn(a)} :
                                          a \in ledger[n]})

\* Any F + 1 blocks in a row have an honest author.
ChainQuality ==
    \A n \in Nodes : \A b \in ledger[n] :
        Height(b) > F =>
            \E a \in Below(n, Height(b) + 1) :
                Height(a) >= Height(b) - F /\ Header[a].author \in Honest
=============================================================================
