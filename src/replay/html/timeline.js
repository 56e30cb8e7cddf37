// Zooms and pans the timeline, by giving every lane the same new viewBox. Times are in ms.
const lanes = document.getElementById("lanes");
if (lanes) {
  const drawings = [...lanes.querySelectorAll("svg")];
  const last = Number(lanes.dataset.last);
  const view = drawings[0].viewBox.baseVal;

  const show = (start, width) => {
    width = Math.min(Math.max(width, 0.1), last);
    start = Math.min(Math.max(start, 0), last - width);
    for (const drawing of drawings) {
      Object.assign(drawing.viewBox.baseVal, { x: start, width });
    }
    for (const { children } of lanes.querySelectorAll(".ticks")) {
      [...children].forEach((tick, i) => {
        const time = start + (width * i) / (children.length - 1);
        tick.textContent = `${time.toFixed(width < 10 ? 2 : 1)} ms`;
      });
    }
  };
  // The point at `anchor`, from 0 at the left to 1 at the right, stays where it is.
  const zoom = (factor, anchor) =>
    show(view.x + view.width * anchor * (1 - factor), view.width * factor);

  for (const button of document.querySelectorAll("button[data-zoom]")) {
    button.onclick = () => zoom(Number(button.dataset.zoom), 0.5);
  }
  lanes.onwheel = (event) => {
    if (!event.ctrlKey) return;
    event.preventDefault();
    const box = drawings[0].getBoundingClientRect();
    zoom(event.deltaY > 0 ? 1.25 : 0.8, (event.clientX - box.left) / box.width);
  };
  lanes.onpointermove = (event) => {
    if (event.buttons !== 1) return;
    show(view.x - (event.movementX * view.width) / drawings[0].clientWidth, view.width);
  };
}
