// Reads what packing.py wrote.

async function unpack() {
  const text = byId("content").textContent,
    packed = Uint8Array.fromBase64?.(text) ?? bytesOf(atob(text));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const buffer = await new Response(stream).arrayBuffer(),
    end = 4 + new DataView(buffer).getUint32(0, true);
  const bytes = new Uint8Array(buffer, end),
    decimals = new Int8Array(buffer, end);

  // One row of a matrix, with NaN for what is unknown.
  function rowOf({ at, rows, width }, row) {
    const size = rows * width,
      scale = 10 ** decimals[at + row],
      values = new Float64Array(width);
    for (let column = 0, place = at + rows + row * width; column < width; column++, place++) {
      const coded =
        bytes[place] | (bytes[place + size] << 8) | (bytes[place + 2 * size] << 16) | (bytes[place + 3 * size] << 24);
      values[column] = coded ? (coded & 1 ? coded >>> 1 : -(coded >>> 1)) / scale : NaN;
    }
    return values;
  }

  const parsed = (from, size) => JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, from, size)));
  const entryOf = ({ at, sizes }, row) =>
    parsed(
      sizes.slice(0, row).reduce((sum, size) => sum + size, end + at),
      sizes[row],
    );
  return { content: parsed(4, end - 4), rowOf, entryOf };
}

function bytesOf(text) {
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return bytes;
}

function start(work) {
  unpack()
    .then(work)
    .catch((error) => {
      byId("status").textContent =
        `The page could not be shown (${error.message}). It needs a browser of 2023 or later.`;
      throw error;
    });
}
