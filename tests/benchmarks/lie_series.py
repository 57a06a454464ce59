"""The peer: a Birkhoff normal form by Lie series, on the compiled polynomials of daceypy.

It takes oscillators of unit mass with a polynomial potential, given as {powers of the coordinates: coefficient}.
"""

import math

from daceypy import DA

RESONANT = 1e-9  # a term with a smaller divisor stays in the normal form


def normal_form(frequencies, potential, order):
    """E(J) as {powers of J: coefficient}, up to `order` in the coordinates. The frequencies must not resonate."""
    dofs = len(frequencies)
    DA.init(order, 2 * dofs)
    DA.setEps(1e-300)  # by default daceypy drops small coefficients, which high powers of J make large again
    # In the variables z and z̄ the Poisson bracket is i times a real one, so real arithmetic is enough.
    z, conjugate = ([DA(first + j) for j in range(dofs)] for first in (1, 1 + dofs))
    x = [(z[j] + conjugate[j]) / math.sqrt(2 * frequencies[j]) for j in range(dofs)]
    hamiltonian = sum(frequencies[j] * z[j] * conjugate[j] for j in range(dofs))
    for powers, coefficient in potential.items():
        hamiltonian += coefficient * math.prod(x[j] ** power for j, power in enumerate(powers) if power)
    for degree in range(3, order + 1):
        generator = _generator(hamiltonian.trim(degree, degree), frequencies)
        hamiltonian = _transformed(hamiltonian, generator, dofs, brackets=(order - 2) // (degree - 2))
    return {powers[:dofs]: value for powers, value in _terms(hamiltonian) if powers[:dofs] == powers[dofs : 2 * dofs]}


def energy(series, actions):
    return sum(value * math.prod(map(pow, actions, powers)) for powers, value in series.items())


def _terms(polynomial):
    return ((tuple(monomial.m_jj), monomial.m_coeff.value) for monomial in polynomial.getMonomials())


def _generator(part, frequencies):
    """The solution of the homological equation, which removes the terms of `part` that depend on the angles."""
    generator, dofs = DA(0.0), len(frequencies)
    for powers, value in _terms(part):
        divisor = sum(frequencies[j] * (powers[j] - powers[dofs + j]) for j in range(dofs))
        if abs(divisor) > RESONANT:
            generator.setCoefficient(list(powers), -value / divisor)
    return generator


def _transformed(hamiltonian, generator, dofs, *, brackets):
    """The Lie series H + {H, G} + {{H, G}, G} / 2 + ..., to that many brackets."""
    gradient = [generator.deriv(1 + j) for j in range(2 * dofs)]
    term = hamiltonian
    for n in range(1, brackets + 1):
        pairs = (term.deriv(1 + dofs + j) * gradient[j] - term.deriv(1 + j) * gradient[dofs + j] for j in range(dofs))
        term = sum(pairs) / n
        hamiltonian = hamiltonian + term
    return hamiltonian
