"""The rule by which the loopback counts what should have arrived."""

from rodd.receive.status import Neighbor, Status
from rodd.sim.ledger import Arrival
from rodd.sim.score import RunningScorer

PAIR = [(1, 2), (2, 1)]
TRIO = [*PAIR, (1, 3), (3, 1)]


def play(in_range, known, arrives, seconds=20):
    """Radios 1 to 3 offer a packet a second, and each may need 2 s. The arguments are functions of time."""
    scorer = RunningScorer()
    scorer.addresses, scorer.allowance = (1, 2, 3), dict.fromkeys((1, 2, 3), 2.0)
    for time in range(seconds):
        for address in scorer.addresses:
            heard = tuple(Neighbor(one, 20.0, 0.0, 1) for one, other in known(time) if other == address)
            scorer.note_status(address, Status("locked" if heard else "alone", heard))
        scorer.advance(time, set(in_range(time)))
        for address in scorer.addresses:
            scorer.offer(address, time, f"packet {time}")
        for sender, receiver in arrives(time):
            scorer.hear(receiver, time, Arrival(sender, f"packet {time}"))
    return scorer


def counts(score):
    return {(link.sender, link.receiver): (link.delivered, link.expected) for link in score.links}


def after(start, links, before=()):
    return lambda time: links if time >= start else list(before)


def test_counting_runs_from_lock_until_too_late_to_arrive():
    score = play(after(0, PAIR), after(3, PAIR), after(1, PAIR)).score()
    assert counts(score) == dict.fromkeys(PAIR, (15, 15))
    assert (score.locked_at, score.failure) == (3, None)


def test_a_network_that_never_locks_fails_with_everything_expected():
    scorer = play(after(0, PAIR), after(0, []), after(0, []))
    assert counts(scorer.score()) == dict.fromkeys(PAIR, (0, 20))
    assert "2 of 2 links delivered nothing" in scorer.score().failure
    assert "0 of 40 packets delivered (0.0%)" in str(scorer.score())


def test_one_deaf_link_is_a_failure_and_hides_none_of_the_others():
    score = play(after(0, TRIO), after(3, PAIR), after(3, PAIR)).score()
    assert counts(score) == {(1, 2): (15, 15), (2, 1): (15, 15), (1, 3): (0, 20), (3, 1): (0, 20)}
    assert score.failure and score.locked_at is None


def test_losing_lock_does_not_stop_the_count():
    def working(time):
        return [] if 8 <= time < 12 else PAIR

    assert counts(play(after(0, PAIR), working, working).score())[1, 2] == (14, 18)


def test_a_visitor_counts_only_while_it_is_there():
    def visit(start):
        return lambda time: TRIO if start <= time < 15 else PAIR

    score = play(visit(5), visit(7), visit(7)).score()
    assert (counts(score)[1, 2], counts(score)[3, 1], score.failure) == ((18, 18), (6, 6), None)


def test_a_repeat_or_what_was_never_sent_fails_the_run():
    scorer = play(after(0, PAIR), after(0, PAIR), after(0, PAIR))
    scorer.hear(1, 5, Arrival(9, "never sent"))
    scorer.hear(1, 5, Arrival(2, "packet 5"))
    assert scorer.score().totals == {"expected": 36, "delivered": 36, "wrong": 2}
    assert scorer.score().failure == "2 arrived wrong"


def test_radios_never_in_range_are_no_success():
    assert "in range" in play(after(0, []), after(0, []), after(0, [])).score().failure


def test_radios_that_only_pass_each_other_are_not_taken_for_a_dead_link():
    def scored(seconds):
        return play(lambda time: TRIO if 10 <= time <= 10 + seconds else PAIR, after(3, PAIR), after(3, PAIR))

    assert scored(2).score().failure is None and "2 of 4 links" in scored(5).score().failure
