"""Which turns and repeats serve ALOHA best: the search behind `Aloha.tuned` (docs/access.md)."""

from functools import partial

import harness
from rodd.modems.bursts.code import shortest_burst
from rodd.modems.bursts.schedule import Aloha
from rodd.profile import Profile
from rodd.study.modems.bursts import missed


def search(radios, options):
    profile, repeats = Profile.parse(options.profile), (1, 2, 3, 4, 6, 8, 12, 16)
    trial = profile, radios, [options.least_db, options.most_db], options.superframes, options.first_seed
    tuned = Aloha.tuned(profile)
    yield f"% not delivered among so many radios; {tuned} gives {100 * missed(tuned, *trial)[0]:.2f}"
    yield "repeats  " + "".join(f"{count:7}" for count in repeats)
    for extra in (0, 1, 2, 4, 8, 14):
        turns = profile.slots // (shortest_burst(profile.bits) + extra)
        shares = (missed(Aloha(turns, count), *trial)[0] for count in repeats if count <= turns / 2)
        yield f"{turns:3} turns" + "".join(f"{100 * share:7.2f}" for share in shares)


if __name__ == "__main__":
    crowds = {str(radios): partial(search, radios) for radios in (2, 4, 8, 12)}
    harness.main(__doc__, crowds, profile="bench", least_db=10, most_db=35, superframes=40, first_seed=1)
