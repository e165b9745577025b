"""The view in a notebook."""

try:
    import anywidget
    import traitlets
except ImportError:
    raise ImportError(
        "The explorer's widget needs anywidget: install astropipspkg with the extra [widget]. Without it, "
        "save('page.html') still works."
    ) from None

from astropipspkg._explorer import page


class Widget(anywidget.AnyWidget):
    """The traits that Python and the browser share. The browser asks for work through ``request``."""

    _esm = page.code()
    _css = page.style()

    history = traitlets.List().tag(sync=True)
    view = traitlets.Dict().tag(sync=True)
    queue = traitlets.Dict().tag(sync=True)
    request = traitlets.Dict().tag(sync=True)
    reply = traitlets.Dict().tag(sync=True)
