"""What the package raises and warns."""


class CaseError(ValueError):
    """The input cannot be used. The message names the cause."""


class NoTorusError(RuntimeError):
    """No invariant torus was found. The message gives the residual reached and the cause."""


class ConvergenceWarning(UserWarning):
    """A result is less accurate or less complete than asked for. The message says why, and what to try."""


# Tracebacks and warning filters then name them as users import them.
CaseError.__module__ = NoTorusError.__module__ = ConvergenceWarning.__module__ = "spectral_gda"
