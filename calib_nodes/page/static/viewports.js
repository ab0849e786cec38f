// Canvases that can be moved, zoomed and tapped: for an image, and for a cloud.
const TAP_PX = 6, REACH_PX = 14;

class Viewport {
  /** `onTap` gets what was picked, or null if there is nothing at that spot. */
  constructor(canvas, onTap) {
    Object.assign(this, { canvas, context: canvas.getContext("2d"), marks: [] });
    const fingers = new Map();
    let travelled = 0;
    const at = (event) => {
      const box = canvas.getBoundingClientRect();
      return [event.clientX - box.left, event.clientY - box.top];
    };
    const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      travelled = fingers.size ? Infinity : 0;
      fingers.set(event.pointerId, at(event));
    };
    canvas.onpointermove = (event) => {
      const before = fingers.get(event.pointerId), now = at(event);
      if (!before) return;
      const other = [...fingers].find(([id]) => id !== event.pointerId)?.[1];
      fingers.set(event.pointerId, now);
      travelled += apart(before, now);
      if (other) this.zoom((apart(now, other) + 1) / (apart(before, other) + 1), other);
      else if (travelled > TAP_PX) this.drag(now[0] - before[0], now[1] - before[1]);
      this.redraw();
    };
    canvas.onpointerup = (event) => {
      const tapped = fingers.delete(event.pointerId) && travelled <= TAP_PX;
      if (tapped) onTap(this.pick(at(event)));
    };
    canvas.onpointercancel = (event) => fingers.delete(event.pointerId);
    canvas.addEventListener("wheel", (event) => {
      // With nothing left to zoom out of, the wheel scrolls the page.
      if (event.deltaY > 0 && this.isWidest) return;
      event.preventDefault();
      this.zoom(event.deltaY < 0 ? 1.25 : 0.8, at(event));
      this.redraw();
    }, { passive: false });
    new ResizeObserver(() => this.redraw()).observe(canvas);
  }

  get size() {
    return [this.canvas.clientWidth, this.canvas.clientHeight];
  }

  redraw() {
    this.pending ||= requestAnimationFrame(() => {
      this.pending = 0;
      this.paint();
      for (const { place, label, colour } of this.marks) this.ring(this.locate(place), label, colour);
    });
  }

  ring(spot, label, colour) {
    if (!spot) return;
    const { context } = this;
    Object.assign(context, { font: "bold 15px sans-serif", fillStyle: colour });
    for (const [strokeStyle, lineWidth] of [["#000", 4], [colour, 2]]) {
      Object.assign(context, { strokeStyle, lineWidth });
      context.beginPath();
      context.arc(...spot, 8, 0, 2 * Math.PI);
      context.stroke();
    }
    context.strokeStyle = "#000";
    context.strokeText(label, spot[0] + 11, spot[1] - 8);
    context.fillText(label, spot[0] + 11, spot[1] - 8);
  }
}

class ImageViewport extends Viewport {
  /** One of the same size takes the last one's place and zoom. */
  load = follow((image) => {
    if (image.width !== this.image?.width || image.height !== this.image?.height) this.widen(image);
    this.image = image;
    this.redraw();
  });

  widen(image = this.image) {
    if (image) Object.assign(this, { magnified: 1, centre: [image.width / 2, image.height / 2] });
  }

  get isWidest() {
    return !(this.magnified > 1);
  }

  get scale() {
    return this.magnified * Math.min(this.size[0] / this.image.width, this.size[1] / this.image.height);
  }

  // Pixel (0, 0) is the centre of the top left pixel.
  locate(pixel) {
    return this.image && pixel.map((value, k) => (value + 0.5 - this.centre[k]) * this.scale + this.size[k] / 2);
  }

  pixelAt(spot) {
    return spot.map((value, k) => (value - this.size[k] / 2) / this.scale + this.centre[k] - 0.5);
  }

  pick(spot) {
    if (!this.image) return null;
    const [u, v] = this.pixelAt(spot);
    return u >= 0 && v >= 0 && u <= this.image.width - 1 && v <= this.image.height - 1 ? [u, v] : null;
  }

  drag(...by) {
    if (!this.image) return;
    const sides = [this.image.width, this.image.height];
    this.centre = this.centre.map((value, k) => Math.min(Math.max(value - by[k] / this.scale, 0), sides[k]));
  }

  zoom(by, spot) {
    if (!this.image) return;
    const held = this.pixelAt(spot);
    this.magnified = Math.min(Math.max(this.magnified * by, 1), 40);
    this.drag(...this.locate(held).map((value, k) => spot[k] - value));
    if (this.isWidest) this.widen();
  }

  paint() {
    [this.canvas.width, this.canvas.height] = this.size.map((side) => side * devicePixelRatio);
    if (!this.image) return;
    const { image, scale } = this;
    this.context.scale(devicePixelRatio, devicePixelRatio);
    this.context.drawImage(image, ...this.locate([-0.5, -0.5]), image.width * scale, image.height * scale);
  }
}

/** A pinhole at the lidar's origin. Each point is x, y, z, and its ranks by intensity and by range. */
class CloudViewport extends Viewport {
  static STRIDE = 5;
  static LEAST_FOCAL = 0.4;
  // Turbo-like, from blue to red, as the canvas's own little-endian RGBA.
  static COLOURS = Uint32Array.from({ length: 256 }, (_, k) => {
    const level = (peak) => Math.round(255 * Math.min(Math.max(1.55 - Math.abs(k / 75 + 0.45 - peak), 0.12), 1));
    return (255 << 24) | (level(1) << 16) | (level(2) << 8) | level(3);
  });
  points = new Float32Array(0);
  yaw = 0;
  pitch = 0;
  roll = 0;
  focal = 0.8;
  byRange = false;

  async load(url) {
    this.loading = url;
    this.points = new Float32Array(0);
    while (url === this.loading) {
      try {
        const points = new Float32Array(await (await request(url)).arrayBuffer());
        if (url === this.loading) this.points = points;
        return this.redraw();
      } catch {
        await pause(RETRY_MS);
      }
    }
  }

  get isWidest() {
    return this.focal <= CloudViewport.LEAST_FOCAL;
  }

  /** Looks as a camera would whose right, down and ahead are these, to the nearest quarter turn. */
  face([right, , [x, y, z]]) {
    Object.assign(this, { yaw: Math.atan2(y, x), pitch: Math.atan2(z, Math.hypot(x, y)), roll: 0 });
    const [across, below] = this.axes.map((axis) => axis.reduce((sum, value, k) => sum + value * right[k], 0));
    this.roll = Math.round(Math.atan2(below, across) / (Math.PI / 2)) * (Math.PI / 2);
  }

  /** The directions of right, down and ahead, in the lidar's frame. */
  get axes() {
    const { cos, sin } = Math, { yaw, pitch, roll } = this;
    const right = [sin(yaw), -cos(yaw), 0];
    const down = [cos(yaw) * sin(pitch), sin(yaw) * sin(pitch), -cos(pitch)];
    const mix = (a, b) => right.map((value, k) => a * value + b * down[k]);
    const ahead = [cos(yaw) * cos(pitch), sin(yaw) * cos(pitch), sin(pitch)];
    return [mix(cos(roll), sin(roll)), mix(-sin(roll), cos(roll)), ahead];
  }

  /** Calls `visit` with the offset, the place on the canvas and the depth of each point ahead. */
  project(points, visit) {
    const [r, d, a] = this.axes, [width, height] = this.size, focal = this.focal * width;
    for (let k = 0; k < points.length; k += CloudViewport.STRIDE) {
      const x = points[k], y = points[k + 1], z = points[k + 2];
      const depth = a[0] * x + a[1] * y + a[2] * z;
      if (depth < 0.1) continue;
      const across = (r[0] * x + r[1] * y + r[2] * z) / depth, below = (d[0] * x + d[1] * y + d[2] * z) / depth;
      visit(k, width / 2 + focal * across, height / 2 + focal * below, depth);
    }
  }

  locate(point) {
    let spot = null;
    this.project(point, (_, x, y) => (spot = [x, y]));
    return spot;
  }

  /** The point nearest to the tap. Of two that are about as near, the one in front. */
  pick([tapX, tapY]) {
    let best = -1, least = Infinity;
    this.project(this.points, (k, x, y, depth) => {
      const gap = Math.hypot(x - tapX, y - tapY), cost = gap + 2 * Math.log(depth);
      if (gap < REACH_PX && cost < least) [best, least] = [k, cost];
    });
    return best < 0 ? null : [...this.points.subarray(best, best + 3)];
  }

  drag(dx, dy) {
    const { cos, sin } = Math, focal = this.focal * this.size[0];
    this.yaw += (cos(this.roll) * dx - sin(this.roll) * dy) / focal;
    this.pitch += (sin(this.roll) * dx + cos(this.roll) * dy) / focal;
    this.pitch = Math.min(Math.max(this.pitch, -Math.PI / 2), Math.PI / 2);
  }

  zoom(by, spot) {
    const before = this.focal;
    this.focal = Math.min(Math.max(before * by, CloudViewport.LEAST_FOCAL), 20);
    this.drag(...spot.map((value, k) => (value - this.size[k] / 2) * (1 - this.focal / before)));
  }

  paint() {
    const [width, height] = ([this.canvas.width, this.canvas.height] = this.size);
    if (!width) return;
    const picture = this.context.createImageData(width, height);
    const pixels = new Uint32Array(picture.data.buffer), depths = new Float32Array(width * height).fill(Infinity);
    // Few rings need fat dots for shapes to show.
    const least = this.points.length < 60000 * CloudViewport.STRIDE ? 4 : 2;
    const side = Math.round(Math.min(Math.max(this.focal * width / 300, least), 7)), column = this.byRange ? 4 : 3;
    this.project(this.points, (k, x, y, depth) => {
      const left = Math.round(x - side / 2), top = Math.round(y - side / 2);
      if (left < 0 || top < 0 || left + side > width || top + side > height) return;
      const colour = CloudViewport.COLOURS[Math.round(255 * this.points[k + column])];
      for (let row = top; row < top + side; row++) {
        for (let at = row * width + left, end = at + side; at < end; at++) {
          if (depth >= depths[at]) continue;
          depths[at] = depth;
          pixels[at] = colour;
        }
      }
    });
    this.context.putImageData(picture, 0, 0);
  }
}
