import io

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image, ImageFilter

import podkit as pk
from podkit.cases import tube
from podkit.display.stage import Stage


def blurred(picture):
    """Kept text sits on whole pixels, up to half a pixel from where matplotlib would put it."""
    return np.asarray(picture.convert("L").filter(ImageFilter.GaussianBlur(2)), dtype=float)


def test_a_kept_figure_shows_what_matplotlib_would_draw_afresh():
    fit = pk.berens(tube.runs(100), size="a", signal="ProjY", threshold=200, signal_scale=0.3)

    def draw(stage, threshold, title):
        moved, (left, right) = fit.with_threshold(threshold), stage.emptied().values()
        moved.plot_signal(left)
        moved.plot(right).set_xlabel(title)

    kept = Stage(["ax1", "ax2"])
    for settings in (200, "a"), (300, "a"), (300, "another label"), (450, "a"):
        draw(kept, *settings)
        draw(fresh := Stage(["ax1", "ax2"]), *settings)
        (canvas := FigureCanvasAgg(fresh.figure)).draw()
        expected = Image.fromarray(np.asarray(canvas.buffer_rgba()))
        assert (
            np.abs(blurred(Image.open(io.BytesIO(kept.picture()))) - blurred(expected)).max() < 16
        )
