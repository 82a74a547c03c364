// Chooses the grid: the richest tiles with which all channels fit on the screen, as large as they can be.

// In rem, matching wall.css. `text` is a tile's height without its picture.
const SIZES = {
  large: { gap: 0.85, text: 7.2, narrowest: 17.5, widest: 46, picture: 0.8 },
  medium: { gap: 0.4, text: 1.7, narrowest: 9.5, widest: 30, picture: 0.66 },
  small: { gap: 0.4, text: 3.5, narrowest: 10.2, widest: 18, picture: 0 },
};
const PHONE_WIDTH = 40;
const BOTTOM_MARGIN = 1.25;
const MOST_PICTURES_ON_A_PHONE = 60;

/** `picture` is the share of its height that a picture must keep. If nothing fits, the wall scrolls. */
function grid(size, amount, width, height) {
  const { gap, text, narrowest, widest, picture } = SIZES[size];
  const most = Math.max(1, Math.floor((width + gap) / (narrowest + gap)));
  for (let columns = 1; columns <= most; columns++) {
    const tileWidth = (width + gap) / columns - gap;
    const room = (height + gap) / Math.ceil(amount / columns) - gap - text;
    if (tileWidth <= widest && room >= (picture * tileWidth * 9) / 16) return { size, columns, room, fits: true };
  }
  return { size, columns: most, fits: false };
}

function choose(chosenSize, amount, width, height) {
  if (width <= PHONE_WIDTH) {
    const size = chosenSize || (amount > MOST_PICTURES_ON_A_PHONE ? "small" : "large");
    return size === "large" ? { size, columns: 1 } : grid(size, amount, width, 0);
  }
  const grids = (chosenSize ? [chosenSize] : Object.keys(SIZES)).map((size) => grid(size, amount, width, height));
  return grids.find(({ fits }) => fits) ?? grids.at(-1);
}

export function layOut(wall, amount, chosenSize) {
  const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
  const height = (innerHeight - wall.offsetTop) / rem - BOTTOM_MARGIN;
  const { size, columns, room } = choose(chosenSize, amount, wall.clientWidth / rem, height);
  wall.dataset.size = size;
  wall.style.setProperty("--columns", columns);
  wall.style.setProperty("--picture-height", room ? `${room}rem` : "none");
}
