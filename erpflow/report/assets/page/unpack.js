// Run a script that is held as compressed base64 text.
async function loadPacked(text) {
  const deflated = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Response(deflated).body.pipeThrough(new DecompressionStream("deflate"));
  const textContent = await new Response(stream).text();
  document.head.append(Object.assign(document.createElement("script"), {textContent}));
}
