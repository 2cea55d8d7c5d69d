// The page's connection to the daemon: live frames, requests, and the daemon's clock.

const SILENCE_MS = 1000;
const RETRY_MS = 500;
const PING_MS = 1000;
// A page runs behind if a frame is older than this when it is drawn.
const BEHIND_S = 0.5;
export const token = new URLSearchParams(location.search).get("token") ?? "";

// Resolves to why the request was refused, or to null.
export async function request(path) {
  try {
    const reply = await fetch(`/api/${path}`, { method: "POST", headers: { Authorization: `Bearer ${token}` } });
    return reply.ok ? null : reply.status === 409 ? (await reply.json()).refused : await reply.text();
  } catch {
    return "The daemon did not get the request.";
  }
}

// The space bar means stop, whatever has the focus; it must never press a focused Arm button.
export function onSpace(action) {
  for (const type of ["keydown", "keyup"]) {
    addEventListener(type, (event) => {
      if (event.code !== "Space") return;
      event.preventDefault();
      if (type === "keydown" && !event.repeat) action();
    }, true);
  }
}

// Whether the daemon is there, and refuses this page's token.
async function tokenRefused() {
  try {
    return (await fetch("/api/status", { headers: { Authorization: `Bearer ${encodeURIComponent(token)}` } })).status === 401;
  } catch {
    return false;
  }
}

// `onLost` is told whether the cause is the token.
export function connect(page, onFrame, onLost) {
  let socket;
  let deadline;
  let pings = [];
  let badToken = !token;

  const send = (message) => socket.readyState === WebSocket.OPEN && socket.send(JSON.stringify(message));
  const ping = () => send({ ping: performance.now() / 1000 });

  function open() {
    const scheme = location.protocol === "https:" ? "wss" : "ws";
    socket = new WebSocket(`${scheme}://${location.host}/api/live?page=${page}&token=${encodeURIComponent(token)}`);
    pings = []; // It may be another daemon.
    socket.onopen = ping;
    socket.onclose = async () => {
      clearTimeout(deadline);
      onLost(badToken);
      onLost(badToken = await tokenRefused());
      setTimeout(open, RETRY_MS);
    };
    socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      if ("pong" in message) {
        const now = performance.now() / 1000;
        pings = [...pings.slice(-15), { roundTrip: now - message.pong, offset: message.now - (now + message.pong) / 2 }];
        if (pings.length < 5) ping();
        return;
      }
      clearTimeout(deadline);
      deadline = setTimeout(() => onLost(false), SILENCE_MS); // A frozen daemon leaves the socket open.
      send(document.hidden ? { seen: 1, hidden: 1 } : { seen: 1 });
      onFrame(message);
    };
  }

  // The quickest round trip gives the best estimate of the daemon's clock.
  function daemonTime(ms) {
    const quickest = pings.reduce((best, each) => (each.roundTrip < best.roundTrip ? each : best), pings[0]);
    return ms / 1000 + (quickest?.offset ?? 0);
  }

  open();
  setInterval(ping, PING_MS);
  return {
    send,
    close() {
      clearTimeout(deadline);
      socket.onclose = socket.onmessage = null;
      socket.close();
    },
    daemonTime,
    isBehind: (frame) => pings.length > 0 && daemonTime(performance.now()) - frame.now > BEHIND_S,
  };
}
