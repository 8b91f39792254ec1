"""Compile the solver ahead of time, as for a container or a robot."""

from argparse import ArgumentParser, Namespace


def configure(parser: ArgumentParser) -> None:
    parser.epilog = "It goes to ~/.cache/crisp_ik, or under $NUMBA_CACHE_DIR."


def run(arguments: Namespace) -> None:
    from tqdm import tqdm

    from crisp_ik.engine.ahead import entry_points

    functions = tqdm(entry_points(), "compiling", leave=False, disable=None)
    print(f"{len([each.compiled for each in functions])} functions are compiled")
