"""The public names that work on arrays. The others are in this package's modules."""

from rkpipe.errors import DataError as DataError
from rkpipe.evaluation.scores import Scores as Scores
from rkpipe.evaluation.scores import score as score
from rkpipe.models.library import forecast as forecast
from rkpipe.models.likelihood import Fit as Fit
from rkpipe.models.likelihood import fit as fit
from rkpipe.models.posterior import Posterior as Posterior
from rkpipe.models.posterior import sample_posterior as sample_posterior
from rkpipe.models.wishart import Filtered as Filtered
from rkpipe.models.wishart import Parameters as Parameters
from rkpipe.models.wishart import backward_sample as backward_sample
from rkpipe.models.wishart import forward_filter as forward_filter
from rkpipe.models.wishart import predictive_mean as predictive_mean
from rkpipe.models.wishart import predictive_sample as predictive_sample
from rkpipe.realized.bandwidths import Bandwidth as Bandwidth
from rkpipe.realized.bandwidths import bandwidth as bandwidth
from rkpipe.realized.kernels import realized_kernel as realized_kernel
from rkpipe.realized.sampling import previous_tick as previous_tick
from rkpipe.realized.sampling import refresh_times as refresh_times
from rkpipe.study.loading import Covariances as Covariances
from rkpipe.study.loading import load_covariances as load_covariances
