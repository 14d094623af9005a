"""A ReLU network for each learner, all stepped in one call. This is the only file that needs PyTorch.

The backward pass is written out, because the widths need each row's own gradient, which autograd sums away.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from agents._core.state import Arrays, Stateful, like
from agents.common import Bools, Floats, brief, clipped, require_memory

_MOMENTUM, _SQUARES_MOMENTUM, _EPSILON = 0.9, 0.999, 1e-8  # Adam's usual ones
_NEGLIGIBLE = 1e-15  # smaller gradients would fade into subnormal numbers, which are very slow
_ALIGNMENT = 4  # numbers
_SAVED = ("weights", "curvature", "mean_gradient", "mean_square")


class Rows(NamedTuple):
    """Rows hold inputs of the shape (learners, rows, size), and for each a 1 at the output that counts."""

    inputs: NDArray[np.float32 | np.float64]
    outputs: Bools


class Pass(NamedTuple):
    """A pass holds some rows on their way through the network."""

    activations: list[Tensor]  # the input of each layer
    selector: Tensor
    values: Tensor  # (learners, rows)


class _Parameters:
    """The parameters lie in one flat tensor, with views by layer, so that an optimiser needs few calls."""

    def __init__(self, learners: int, sizes: Sequence[int], device: torch.device, fill: float = 0.0) -> None:
        pairs = list(itertools.pairwise(sizes))
        shapes = [(learners, rows, outputs) for inputs, outputs in pairs for rows in (inputs, 1)]
        counts = list(map(math.prod, shapes))
        self.flat = torch.full((sum(counts),), fill, dtype=torch.float32, device=device)
        self.parts = [part.view(shape) for part, shape in zip(self.flat.split(counts), shapes, strict=True)]
        self.matrices, self.biases = self.parts[::2], self.parts[1::2]
        self._arguments = (learners, sizes, device)

    def __reduce__(self) -> tuple[object, ...]:
        """Build the views anew, since a pickle would make each a tensor of its own."""
        return _Parameters, self._arguments, self.flat.cpu().numpy()

    def __setstate__(self, flat: NDArray[np.float32]) -> None:
        self.flat.copy_(torch.from_numpy(flat))


class MLP(Stateful):
    """Its ``sizes`` run from inputs to outputs, and ``curvature`` sums each weight's squared gradients."""

    def __init__(
        self, sizes: Sequence[int], generators: Sequence[np.random.Generator], device: str, ridge: float
    ) -> None:
        learners = len(generators)
        self._device = _usable_device(device)
        # Spare outputs align each learner's numbers alike, so that a batch rounds as a single run does.
        self.outputs = _ALIGNMENT * math.ceil(sizes[-1] / _ALIGNMENT)
        sizes = [*sizes[:-1], self.outputs]
        self.size = sum((inputs + 1) * outputs for inputs, outputs in itertools.pairwise(sizes))
        require_memory(4 * learners * self.size, "The networks", "Use fewer features, units or learners.")
        self.weights, self.gradient, self.mean_gradient, self.mean_square, self.curvature = (
            _Parameters(learners, sizes, self._device, fill) for fill in (0, 0, 0, 0, ridge)
        )
        self.steps = 0
        for index, part in enumerate(self.weights.parts):  # as torch.nn.Linear starts
            bound = sizes[index // 2] ** -0.5
            draws = np.array([rng.uniform(-bound, bound, part.shape[1:]) for rng in generators])
            part.copy_(self._tensor(draws))

    def forward(self, rows: Rows) -> Pass:
        activations, selector = self._activations(rows.inputs), self._tensor(rows.outputs)
        outputs = torch.baddbmm(self.weights.biases[-1], activations[-1], self.weights.matrices[-1])
        return Pass(activations, selector, (outputs * selector).sum(dim=2))

    def last_layer(self, inputs: Floats) -> Floats:
        """Return the units of the last hidden layer."""
        return numbers(self._activations(inputs)[-1])

    def variances(self, passed: Pass) -> Floats:
        """Return each row's sum, over the weights, of its squared gradient divided by the curvature."""
        total = torch.zeros_like(passed.values)
        for index, (inputs, deltas) in enumerate(self._layers(passed, passed.selector)):
            matrix, bias = self.curvature.matrices[index], self.curvature.biases[index]
            by_unit = torch.baddbmm(bias.reciprocal(), inputs.square(), matrix.reciprocal())
            total += (by_unit * deltas.square()).sum(dim=2)
        return numbers(total)

    def add_curvature(self, passed: Pass, weights: Floats) -> None:
        """Add each row's squared gradient, times its weight."""
        weighted = self._tensor(weights[..., None])
        for index, (inputs, deltas) in enumerate(self._layers(passed, passed.selector)):
            squares = deltas.square() * weighted
            self.curvature.matrices[index].baddbmm_(inputs.square().mT, squares)
            self.curvature.biases[index].add_(squares.sum(dim=1, keepdim=True))

    def add_gradient(self, passed: Pass, slopes: Floats | Tensor) -> None:
        """Add the gradient of a loss whose derivative by each row's value is given."""
        top = passed.selector * self._tensor(slopes)[..., None]
        for index, (inputs, deltas) in enumerate(self._layers(passed, top)):
            self.gradient.matrices[index].baddbmm_(inputs.mT, deltas)
            self.gradient.biases[index].add_(deltas.sum(dim=1, keepdim=True))

    def add_squared_error(self, rows: Rows, targets: Floats, weights: Floats) -> Tensor:
        """Add the gradient of half the weighted sum of squared errors. Returns each learner's sum."""
        passed = self.forward(rows)
        errors = passed.values - self._tensor(targets)
        slopes = errors * self._tensor(weights)
        self.add_gradient(passed, slopes)
        return (slopes * errors).sum(dim=1)

    def adam_step(self, learning_rate: float) -> None:
        """Take a step of Adam along the gradient that has been added up, and then clear that."""
        gradient, mean, square = self.gradient.flat, self.mean_gradient.flat, self.mean_square.flat
        self.steps += 1
        mean.lerp_(gradient, 1 - _MOMENTUM)
        square.lerp_(gradient.square_(), 1 - _SQUARES_MOMENTUM)
        root_of_bias = math.sqrt(1 - _SQUARES_MOMENTUM**self.steps)
        divisor = torch.sqrt(square, out=gradient).add_(_EPSILON * root_of_bias)
        step_size = learning_rate * root_of_bias / (1 - _MOMENTUM**self.steps)
        self.weights.flat.addcdiv_(mean, divisor, value=-step_size)
        gradient.fill_(_NEGLIGIBLE)

    def langevin_step(self, step_size: float, decay: float, noise: Floats) -> None:
        """Take a step with noise of the shape (learners, size). A gradient longer than 1 is shortened."""
        squares = [part.square().sum(dim=(1, 2), keepdim=True) for part in self.gradient.parts]
        steps = step_size / torch.stack(squares).sum(dim=0).sqrt().clamp(min=1)
        kept = math.exp(-step_size * decay)
        noises = self._tensor(noise).split([part[0].numel() for part in self.weights.parts], dim=1)
        for part, gradient, jitter in zip(self.weights.parts, self.gradient.parts, noises, strict=True):
            part.mul_(kept).sub_(gradient.mul_(steps)).add_(jitter.view(part.shape))
        self.gradient.flat.zero_()

    def saved_arrays(self) -> Arrays:
        arrays = {name: getattr(self, name).flat.cpu().numpy().copy() for name in _SAVED}
        return arrays | {"steps": np.array(self.steps)}

    def restore_arrays(self, arrays: Arrays) -> None:
        for name, present in self.saved_arrays().items():
            like(present, name, arrays)
        for name in _SAVED:
            getattr(self, name).flat.copy_(self._tensor(arrays[name]))
        self.steps = int(arrays["steps"])
        self.gradient.flat.fill_(_NEGLIGIBLE if self.steps else 0)

    def prepare_to_take_over(self, narrower: "MLP") -> Arrays:
        """Copy a narrower network layer by layer, since the flat tensors have no common corner."""
        for name in _SAVED:
            for part, learned in zip(getattr(self, name).parts, getattr(narrower, name).parts, strict=True):
                part[tuple(map(slice, learned.shape))] = learned
        self.steps = narrower.steps
        return self.saved_arrays()

    def _activations(self, inputs: NDArray[np.generic]) -> list[Tensor]:
        activations = [self._tensor(inputs)]
        for matrix, bias in zip(self.weights.matrices[:-1], self.weights.biases[:-1], strict=True):
            activations.append(torch.baddbmm(bias, activations[-1], matrix).relu_())
        return activations

    def _layers(self, passed: Pass, top: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
        """Pair each layer's input with the derivatives by its output before the ReLU, given the last's."""
        deltas = [top]
        for matrix, units in zip(self.weights.matrices[:0:-1], passed.activations[:0:-1], strict=True):
            deltas.insert(0, torch.bmm(deltas[0], matrix.mT).mul_(units.sign()))
        return zip(passed.activations, deltas, strict=True)

    def _tensor(self, array: NDArray[np.generic] | Tensor) -> Tensor:
        if isinstance(array, Tensor):
            return array
        return torch.from_numpy(np.ascontiguousarray(array, np.float32)).to(self._device)


def numbers(tensor: Tensor) -> Floats:
    """Return a tensor as a NumPy array of float64."""
    return tensor.cpu().numpy().astype(np.float64)


def _usable_device(name: str) -> torch.device:
    try:
        return torch.zeros(1, device=name).cpu().to(name).device
    except (RuntimeError, AssertionError, ImportError) as error:  # each kind of device fails in its own way
        cause = clipped(str(error).partition("\n")[0], 160)
        raise ValueError(f"PyTorch cannot use device={brief(name)} ({cause}). Use device='cpu'.") from error
