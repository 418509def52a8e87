"""A discrete state-space system run over a long record by matrix products, with no compiler.

Within a block of samples the output is a Toeplitz product of the inputs plus the response to the
block's first state. Those first states obey a recursion of their own, solved by doubling:
x[b + 1] = A^L x[b] + [A^(L-1) B, ..., B] U[b], for blocks of L samples with the inputs U[b].
"""

import numpy as np

from polydiag._support.arrays import Floats

_BLOCK = 32
_BLOCKS_AT_ONCE = 256  # keeps the working set in cache


def run_stepwise(
    A: Floats, B: Floats, C: Floats, D: Floats, state: Floats, inputs: Floats
) -> tuple[Floats, Floats]:
    """Outputs and final state, a sample at a time: for short records and unstable systems."""
    states = np.empty((len(inputs), len(A)))
    for index, driven in enumerate(inputs @ B.T):
        states[index] = state
        state = A @ state + driven
    return states @ C.T + inputs @ D.T, state


class BlockRecursion:
    """x(k+1) = A x + B u, y = C x + D u, for an A whose powers do not grow exponentially."""

    def __init__(self, A: Floats, B: Floats, C: Floats, D: Floats) -> None:
        self._system = A, B, C, D
        observed, reached = [C], [B]
        for _ in range(_BLOCK - 1):
            observed.append(observed[-1] @ A)
            reached.append(A @ reached[-1])
        impulse = np.stack([D.T, *((C @ column).T for column in reached[:-1])], axis=1)
        inputs, outputs = B.shape[1], len(C)
        toeplitz = np.zeros((_BLOCK, inputs, _BLOCK, outputs))
        for start in range(_BLOCK):
            toeplitz[start, :, start:] = impulse[:, : _BLOCK - start]
        self._toeplitz = toeplitz.reshape(_BLOCK * inputs, _BLOCK * outputs)
        self._from_state = np.vstack(observed).T.copy()
        self._to_state = np.hstack(reached[::-1]).T.copy()
        self._jumps = [_flushed(np.linalg.matrix_power(A, _BLOCK).T)]
        while 2 ** len(self._jumps) <= _BLOCKS_AT_ONCE and self._jumps[-1].any():
            self._jumps.append(_flushed(self._jumps[-1] @ self._jumps[-1]))

    def run(self, state: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        """The outputs for a row of `inputs` per sample, and the state after the last."""
        outputs = np.empty((len(inputs), len(self._system[2])))
        whole = len(inputs) - len(inputs) % _BLOCK
        for start in range(0, whole, _BLOCK * _BLOCKS_AT_ONCE):
            stop = min(whole, start + _BLOCK * _BLOCKS_AT_ONCE)
            state = self._run_blocks(state, inputs[start:stop], outputs[start:stop])
        outputs[whole:], state = run_stepwise(*self._system, state, inputs[whole:])
        return outputs, state

    def _run_blocks(self, state: Floats, inputs: Floats, outputs: Floats) -> Floats:
        count = len(inputs) // _BLOCK
        blocks = inputs.reshape(count, len(self._toeplitz))
        states = np.vstack([state, blocks @ self._to_state])
        for level, jump in enumerate(self._jumps[: count.bit_length()]):
            states[2**level :] += states[: -(2**level)] @ jump
        response = blocks @ self._toeplitz + states[:-1] @ self._from_state
        outputs[:] = response.reshape(outputs.shape)
        return states[-1]


def _flushed(matrix: Floats) -> Floats:
    """Without entries so small that their products would be slow subnormal numbers."""
    return np.where(np.abs(matrix) < 1e-100, 0.0, matrix)
