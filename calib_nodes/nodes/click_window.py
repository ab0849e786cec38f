"""Shows the latest stop's image in a window, and sends clicks on box corners to `trihedron`."""

from typing import Any

import cv2
from lidar_camera_calib.msg import Pixel
from lidar_camera_calib.srv import ClickCorners
from sensor_msgs.msg import Image

from calib_nodes.errors import InputError
from calib_nodes.nodes.support.base import CalibNode, latched
from calib_nodes.results.pictures import fitted
from calib_nodes.sensors.pixels import message_pixels

WIDTH_PX = 960
REDRAW_S = 0.05
WAITING = "Waiting for a stop."


class ClickWindowNode(CalibNode):
    """Tk must stay on the main thread, so this node alone works in its callbacks."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        try:
            import tkinter

            self._window = tkinter.Tk()
        except Exception as error:  # No tkinter, or no display for it.
            raise InputError(f"no window can open ({error}): use RViz's Publish Point") from None
        self._window.title("Click a box's corner")
        self._window.protocol("WM_DELETE_WINDOW", self._window.iconify)
        self._picture, self._scale = tkinter.PhotoImage(), 1.0
        canvas = tkinter.Label(image=self._picture, borderwidth=0)
        canvas.bind("<Button-1>", self._on_click)
        canvas.pack()
        self._caption = tkinter.Label(text=WAITING, wraplength=WIDTH_PX // 2)
        self._caption.pack()
        self._is_waiting = True
        self._client = self.create_client(ClickCorners, "click_corners")
        self.create_subscription(Image, "target/image", self._on_image, latched())
        self.every(REDRAW_S, self._window.update)

    def _on_image(self, message: Image) -> None:
        shown = fitted(message_pixels(message, "target/image").bgr(), WIDTH_PX)
        self._scale = message.width / shown.shape[1]
        self._picture.configure(data=cv2.imencode(".ppm", shown)[1].tobytes())
        if self._is_waiting:
            self._is_waiting = False
            self._caption.configure(text="Click a corner that has no lines on it.")

    def _on_click(self, event: Any) -> None:
        if not self._client.service_is_ready():
            self._say("The trihedron node is not running.")
            return
        u, v = ((place + 0.5) * self._scale - 0.5 for place in (event.x, event.y))
        reply = self._client.call_async(ClickCorners.Request(pixels=[Pixel(u=u, v=v)]))
        reply.add_done_callback(lambda done: self._say(done.result().message))

    def _say(self, sentence: str) -> None:
        self._is_waiting = False
        self._caption.configure(text=sentence)
        self.get_logger().info(sentence)


NODE = ClickWindowNode
