"""Print the processor seconds that each added replicate costs in ELISA's bootstrap.

speed.py runs this with the Python of an environment that has astro-elisa. The arguments are a
spectrum, its background, its RMF and its ARF.
"""

import sys
import time

from elisa import Data, MaxLikeFit
from elisa.models import PowerLaw, TBAbs

data = Data([0.5, 7], *sys.argv[1:], spec_poisson=True, back_poisson=True, ignore_bad=False)
result = MaxLikeFit(data, TBAbs() * PowerLaw(), stat="wstat").mle()
times = []
for seed, count in enumerate((200, 200, 4200)):  # The first call only warms up.
    start = time.process_time()
    result.boot(count, seed=seed, parallel=False, progress=False)
    times.append(time.process_time() - start)
print((times[2] - times[1]) / 4000)
