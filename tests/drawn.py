"""Reading what a figure shows."""


def line(axes, label):
    (found,) = [one for one in axes.lines if one.get_label() == label]
    return found


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def bar_label(image):
    return image.colorbar.ax.get_ylabel() or image.colorbar.ax.get_xlabel()


def pixel(image, x, y):
    """The value that an image shows at a place."""
    (left, right, low, high), values = image.get_extent(), image.get_array()
    if image.origin == "upper":
        low, high = high, low
    rows, columns = values.shape
    return values[int((y - low) / (high - low) * rows), int((x - left) / (right - left) * columns)]
