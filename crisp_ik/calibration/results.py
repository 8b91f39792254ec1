"""The files of a calibration, which are all named after its model."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from crisp_ik.data.lens_file import write_lens
from crisp_ik.data.logbook import is_finished
from crisp_ik.description.robot import Robot
from crisp_ik.model import Model
from crisp_ik.trainer.mount import lenses_of


@dataclass(frozen=True)
class Files:
    model: Path

    @property
    def views(self) -> Path:
        return self.beside("_views.csv")

    @property
    def loaded_views(self) -> Path:
        return self.beside("_loaded_views.csv")

    def saved_pictures(self, robot: Robot) -> list[Path]:
        """The table of the empty tool's, and that under a weight if it is whole."""
        has_loaded = is_finished(self.loaded_views, robot)
        return [self.views, self.loaded_views] if has_loaded else [self.views]

    @property
    def sheet_touches(self) -> Path:
        return self.beside("_touches.csv")

    @property
    def cell_touches(self) -> Path:
        return self.beside("_points.csv")

    def saved_touches(self) -> list[Path]:
        return [path for path in (self.sheet_touches, self.cell_touches) if path.is_file()]

    def beside(self, ending: str) -> Path:
        return self.model.with_name(self.model.stem + ending)

    def write_model(self, model: Model) -> Iterator[str]:
        """With the lens of each camera that took pictures. Gives a line for each file."""
        model.save(self.model)
        yield f"Saved {self.model}"
        lenses = lenses_of(model)
        # Registering changes the default camera, so the plain name goes with the first trained.
        trained = [setup.camera for setup in model.contents.setups if setup.camera in lenses]
        for number, name in enumerate(dict.fromkeys(trained)):
            infix = "." + re.sub(r"\W", "_", name) if number else ""
            path = self.model.with_suffix(f"{infix}.lens.yaml")
            write_lens(path, lenses[name])
            yield f"Saved {path}, the lens of {name}" if len(lenses) > 1 else f"Saved {path}"

    def write_descriptions(self, model: Model) -> Iterator[str]:
        """The calibrated URDF and the report. Gives a line for each."""
        # Plotting is slow to import, and training alone does not need it.
        from crisp_ik.export.geometry import export_urdf
        from crisp_ik.plots.page import write_page

        urdf = self.beside(".calibrated.urdf")
        export = export_urdf(model)
        export.save(urdf)
        yield f"Saved {urdf}. It leaves {1e3 * export.error_left:.3g} mm that a URDF cannot carry"
        report = self.beside(".report.html")
        write_page(report, model)
        yield f"Saved {report}"
