from agents.base import RidgeAgent
from agents.common import Bools, Floats, setting
from agents.models.linear import Ellipsoid
from agents.models.ridge import Ridge


class ConfidenceAgent(RidgeAgent):
    """Such an agent uses the confidence ellipsoid of Abbasi-Yadkori, Pal and Szepesvari (2011)."""

    sigma: float = setting(1.0, "assumed deviation of the noise", at_least=0)
    norm_bound: float = setting(1.0, "assumed bound on the norm of theta", above=0)
    delta: float = setting(0.05, "chance that theta ever leaves the ellipsoid", above=0, below=1)
    alpha: float = setting(1.0, "multiplies the radius; below 1 gives up the guarantee", above=0)

    model: Ridge
    needs_of_model = ("widths", "ellipsoids")
    reward_unit_powers = {"alpha": 1}

    def radius(self) -> Floats:
        """Return alpha times the ellipsoid's radius, with shape (learners, 1)."""
        ellipsoid = Ellipsoid(float(self.sigma), float(self.delta), float(self.norm_bound))
        return self.alpha * self.model.ellipsoid_radius(ellipsoid)


class OFUL(ConfidenceAgent):
    r"""LinUCB with the width that theory gives.

    Source: Abbasi-Yadkori, Pal and Szepesvari (2011), Improved Algorithms for Linear Stochastic Bandits.
    Rule: Play the largest $x \cdot r + \alpha \beta w$. With the penalty $\lambda$ and $S$ for norm_bound,
        the radius is $\beta = \sigma \sqrt{\log \det(A / \lambda) + 2 \log(1 / \delta)} + \sqrt{\lambda} S$.
    Guarantee: A regret of $O(d \sqrt{T} \log T)$ on any contexts, if sigma and norm_bound are true bounds.
    Fails: It explores far more than most problems need.
    """

    takes_many_rounds = True
    plays_spans = True

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        means, widths = self.model.predict(contexts)
        return means + self.radius() * widths
