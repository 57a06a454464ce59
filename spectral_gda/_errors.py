"""The exceptions that the package raises, and the warning that it gives."""


class CaseError(ValueError):
    """The input cannot be used. The message names the cause."""


class NoTorusError(RuntimeError):
    """No invariant torus was found. The message gives the residual reached and the cause."""


class ConvergenceWarning(UserWarning):
    """A result is less accurate or less complete than asked for. The message says why, and what to try."""


# This makes tracebacks and warning filters show the names that users import, such as spectral_gda.CaseError.
CaseError.__module__ = NoTorusError.__module__ = ConvergenceWarning.__module__ = "spectral_gda"
