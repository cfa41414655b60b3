"""Finds a file's sizes, and the axes of its realisations."""

from emulator.channels import values, workspace
from emulator.channels.axes import AXIS_WORDS, DEFAULT_AXES, ChannelArray, fixed_index, parse_axes
from emulator.channels.channel_set import ChannelSet
from emulator.channels.formats.file import ChannelFile
from emulator.channels.formats.tree import Variable
from emulator.channels.matrices import ues_come_first
from emulator.channels.paths import path_axis
from emulator.channels.remarks import FileError, Remarks, shape_text
from emulator.channels.workspace import WorkspaceLayout
from emulator.inputs.settings import Settings


def arranged_channels(
    file: ChannelFile,
    variables: dict[str, Variable],
    fit: WorkspaceLayout | None,
    settings: Settings,
    remarks: Remarks,
) -> ChannelSet:
    """Return a channel set that has the file's sizes, and its `H` and `H_hat` where it has those.

    `variables` has each role's variable, and `fit` is the layout if the file is read as a workspace.
    """
    main = variables.get("H", variables.get("H_hat"))
    if fit is not None:
        words = workspace.AXES[fit.layout]
        description = f"MATLAB workspace in the {fit.layout} layout"
        if main is None:
            return ChannelSet(description, drops=1, aps=fit.L, antennas=fit.N, ues=fit.K, remarks=remarks)
    else:
        words = _axis_words(file, main, settings, remarks)
        if main is None:
            return _from_correlation_alone(variables["R"], remarks)
        description = f"{main.name} with the axes {', '.join(words)}"
    aps, antennas = _stated_sizes(variables, fit, settings)
    nan_is_no_path = settings.gaps == "zero"
    samples = ChannelArray(file, main, words, aps, antennas, nan_is_no_path)
    channel_set = ChannelSet(
        description,
        drops=samples.drops,
        aps=samples.aps,
        antennas=samples.antennas,
        ues=samples.ues,
        remarks=remarks,
    )
    if "H" in variables:
        channel_set.H = samples
    if "H_hat" in variables and (channel_set.H is None or settings.csi is None):
        estimates = variables["H_hat"]
        channel_set.H_hat = ChannelArray(
            file, estimates, _words_of_estimates(estimates, main, words), aps, antennas, nan_is_no_path
        )
    _remark_on_fixed_indices(samples, remarks)
    _warn_of_unsummed_paths(samples, remarks)
    return channel_set


def require_named_stack(file: ChannelFile, variables: dict[str, Variable], settings: Settings) -> None:
    """Raise a FileError if several files, or cells of unequal shapes, are stacked without `--axes`."""
    main = variables.get("H") or variables.get("H_hat") or variables["R"]
    if main.ragged and settings.axes is None:
        raise FileError(main.flaw, axes="")
    if len(file.paths) == 1:
        return
    if not main.stacked_axes:
        raise FileError(f"{main.name} is the same in all {len(file.paths)} files; name just one of them")
    if settings.axes is None and main is not variables.get("R"):
        raise FileError(
            f"the {len(file.paths)} files are stacked along a new first axis, so that {main.name} is "
            f"{shape_text(main.shape)}; name each axis with --axes, from {', '.join(AXIS_WORDS)} and numbers",
            axes="",
        )


def _warn_of_unsummed_paths(samples: ChannelArray, remarks: Remarks) -> None:
    """Warn if an axis seems to hold paths, and `--axes` keeps just one or takes them for something else."""
    words = samples.words
    axis = None if "path" in words else path_axis(samples.file, samples.variable)
    if axis is None or axis >= len(words) or samples.shape[axis] == 1:
        return
    if fixed_index(words[axis]) is None:
        effect = f"they are read as {words[axis]}"
    else:
        effect = "only one of them is kept"
    axes = ",".join([*words[:axis], "path", *words[axis + 1 :]])
    remarks.warn(
        f"axis {axis + 1} of {samples.variable.name} seems to hold {samples.shape[axis]} propagation paths, "
        f"whose sum is the channel, but {effect}; --axes {axes} sums them",
        axes=axes,
    )


def _from_correlation_alone(R: Variable, remarks: Remarks) -> ChannelSet:
    """Return a channel set with the sizes of R, for a file that has no realisations."""
    if len(R.shape) not in (4, 5) or R.shape[-1] != R.shape[-2]:
        raise FileError("it needs H or H_hat, or else R as [AP, UE, antenna, antenna]; see --vars")
    drops = R.shape[0] if len(R.shape) == 5 else 1
    L, K, N, _ = R.shape[-4:]
    if ues_come_first(R):
        L, K = K, L
    return ChannelSet(
        f"the correlation {R.name} alone", drops=drops, aps=L, antennas=N, ues=K, remarks=remarks
    )


def _stated_sizes(
    variables: dict[str, Variable], fit: WorkspaceLayout | None, settings: Settings
) -> tuple[int | None, int | None]:
    """Return the numbers of APs and antennas: the layout's, or else the flags', or else the file's."""
    if fit is not None:
        return fit.L, fit.N
    if settings.aps or settings.antennas:
        return settings.aps, settings.antennas
    return values.whole_number(variables.get("L")), values.whole_number(variables.get("N"))


def _axis_words(file: ChannelFile, main: Variable | None, settings: Settings, remarks: Remarks) -> list[str]:
    """Return a word for each axis of the realisations: from `--axes`, the file's own names or the default."""
    if settings.axes is not None:
        return parse_axes(settings.axes)
    if main is None:
        return list(DEFAULT_AXES)
    if not main.dims:
        order_is_documented = file.kind.startswith("NumPy") and main.name in ("H", "H_hat")
        if (
            not order_is_documented
            and len(main.shape) == len(DEFAULT_AXES)
            and main.shape[0] < max(main.shape)
        ):
            remarks.warn(
                f"the axes of {main.name} are assumed to be {', '.join(DEFAULT_AXES)}; "
                "--axes confirms or changes that",
                axes="",
            )
        return list(DEFAULT_AXES)
    words = [name.lower().removesuffix("s") for name in main.dims]
    if not set(words) <= set(AXIS_WORDS):
        raise FileError(
            f"the axes of {main.name} are called {', '.join(main.dims)}; say what each is with --axes, "
            f"from {', '.join(AXIS_WORDS)} and numbers",
            axes="",
        )
    return words


def _words_of_estimates(estimates: Variable, main: Variable, words: list[str]) -> list[str]:
    """Return the words for the axes of the estimates, given those of the channels `main`.

    The two must have one shape, or else the same named dimensions in another order.
    """
    if estimates.dims != main.dims and sorted(estimates.dims) == sorted(set(main.dims)):
        return [words[main.dims.index(name)] for name in estimates.dims]
    if estimates.shape != main.shape:
        raise FileError(
            f"{main.name} is {shape_text(main.shape)} but {estimates.name} is "
            f"{shape_text(estimates.shape)}; they must agree, "
            "or --vars H_hat= leaves the estimates out",
            vars="H_hat=",
        )
    return words


def _remark_on_fixed_indices(samples: ChannelArray, remarks: Remarks) -> None:
    """Say where `--axes` keeps only one entry of an axis, and warn if that axis has just two."""
    words = samples.words
    name = samples.variable.name
    is_real = samples.variable.dtype.kind != "c" and "reim" not in words
    for axis, (word, size) in enumerate(zip(words, samples.shape, strict=True)):
        if fixed_index(word) is None or size == 1:
            continue
        text = f"--axes keeps only entry {fixed_index(word)} of the {size} along axis {axis + 1} of {name}"
        if size == 2 and is_real:
            cure = ",".join([*words[:axis], "reim", *words[axis + 1 :]])
            remarks.warn(f"{text}; if those are the real and imaginary parts, write --axes {cure}", axes=cure)
        elif size == 2:
            remarks.warn(
                f"{text}; to use both, as for two polarisations, name that axis antenna, ue or block"
            )
        else:
            remarks.note(text)
