"""The director: the one state machine that decides which trees run.

The simulator, `emulate` and the live controller all use it, so they react to a failure or a new
demand in the same way. Whichever of them runs it is called its *driver*.

How it is driven
----------------

The director reads no clock, socket or file, and it never plans. The driver calls
`Director.step(now, input)` for each input, such as a tick of the clock, a client's request or the
loss of an agent. The step changes the director's state, and returns `Effects`: a record to store,
replies to give, planning tasks to run, and the time of the next tick. The driver stores the record
first, and then makes the agents hold the trees in `Director.view`.

Planning takes time, so it happens outside. A task works on a `PlanningRequest`, which is an
immutable snapshot of the state. Its result comes back later as one more input, `Answered`. The
simulator answers at once. The controller answers from a thread, while other inputs keep coming.

What happens after a change
---------------------------

A tree that a change has made unusable stops in the same step. New trees come from planning:

    settled ---- any change ----> behind <------------------------------+
       ^                           |  |                                 |
       |      trees were lost      |  |                                 |
       |      +--------------------+  |                                 | the answer is
       |      v                       v                                 | outdated, or
       |   repairing ------------> re-planning -------------------------+ planning failed
       |                              |
       |                              v  the new trees are installed
       +-- tuning, advising <---- explaining

- A *repair* quickly finds trees for the demands that lost some, and leaves the other trees alone.
  It is skipped where a re-plan is as quick: with no other tree, deadline or re-plan under way.
- A *re-plan* weighs a fresh plan for all demands against keeping the running trees.
- To *explain* is to work out what each demand now gets, or why it gets nothing.
- A slow algorithm such as `tuned` makes neither repairs nor re-plans; its stand-in does. It *tunes*
  afterwards, and its plan is installed if that is clearly better and nothing has changed meanwhile.
- To *advise* is to check doubtful predictions against samples.
- Beside all these, an *admission* decides whether a new deadline can be met.

At most one task of each kind is under way, so a slow plan never holds up a repair. Where answers
come at once, as in the simulator, only admissions and re-plans are needed.

Late answers
------------

The state has one version number, which rises with every change and every installed plan. Each
request carries the version that it was made from. An answer is judged by what has happened since:

    since the request                       a repair or re-plan is
    ------------------------------------    -------------------------------------------------
    nothing                                 installed
    harmless changes, such as a new demand  installed, without trees of demands that are gone
    risky changes, such as a failure        cut down to the new trees that still fit beside
                                            the running ones
    another plan, or another network        dropped

In every case but the first the director is still behind, and so it asks for another re-plan. A
demand with an admitted deadline counts as a risky change, because its trees are reserved at once.
A late tuning is always dropped. A late admission is asked again after a risky change.

Where things are
----------------

    director            a handler for each kind of input
    messages            the inputs and the effects
    state, world        all that the director knows: demands and trees, and the network's condition
    tasks               the planning tasks that are under way
    replanning          when to ask for each step above, and what to do with its answer
    admission           the same for deadlines
    planning_requests   the work that the tasks do, with `policy` and `deadlines`
    progress            how far a demand has got, and `pair_counts` for stopping at its last pair
    monitor             noticing a degraded link from the agents' counts
    quarantine          leaving out a node through which trees keep breaking
"""
