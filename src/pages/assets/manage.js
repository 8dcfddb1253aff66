// The tabs of the page on which people manage their sharing.

import { agents } from "./agents.js";
import { byId, element, expiry, facts, request, when } from "./common.js";
import { action, badge, cards, linkCard, paged, row, shareDialog } from "./links.js";

const SESSIONS_AT_ONCE = 50;
const nameOf = (name, id) => name || `Session ${id.slice(0, 8)}`;

async function sessions() {
  const all = (await request("GET", "api/sessions")).data;
  if (all.length === 0) return element("p", { className: "empty" }, "You have no sessions yet. Talk to an agent, then share it here.");
  const [list, search] = [cards(), element("input", { type: "search", placeholder: "Search", ariaLabel: "Search sessions", className: "search" })];
  const card = ({ id, name, agent, updated_at: updated, links }) => {
    const share = action("Share", () => shareDialog(id, nameOf(name, id)));
    Object.assign(share, { ariaLabel: `Share ${nameOf(name, id)}`, id: `share-${id}` });
    return row(nameOf(name, id), facts(agent, updated && when(updated)), links ? badge("Shared", "good") : badge("Private"), share);
  };
  let shown = SESSIONS_AT_ONCE;
  const draw = () => {
    const found = all.filter(({ id, name, agent }) => facts(name, id, agent).toLowerCase().includes(search.value.toLowerCase()));
    list.replaceChildren(...found.slice(0, shown).map(card));
    more.hidden = found.length <= shown;
  };
  const more = action("Show more", () => draw((shown += SESSIONS_AT_ONCE)), "more");
  search.addEventListener("input", draw);
  draw();
  return element("div", {}, all.length > 8 && search, list, more);
}

async function links() {
  const known = await request("GET", "api/sessions").catch(() => ({ data: [] }));
  const names = new Map(known.data.map(({ id, name }) => [id, name]));
  const changed = () => (byId("dialog").open ? byId("dialog").close() : show());
  const card = (link) => linkCard(link, changed, nameOf(names.get(link.session_id), link.session_id));
  return paged("api/shares", cards(), card, "You have no links. Share one of your sessions to make one.");
}

function received() {
  const card = (link) =>
    row(
      link.session_id ? nameOf(link.session_name, link.session_id) : "Redacted conversation",
      facts(link.user_id && `From ${link.user_id}`, link.agent, expiry(link.expires_at)),
      link.read_only ? badge("View only") : badge("Interactive", "good"),
      element("a", { className: "button", href: link.token }, "Open"),
    );
  return paged("api/shares/received", cards(), card, "Links that you have opened will be listed here.");
}

const VIEWS = { "#sessions": sessions, "#links": links, "#received": received, "#agents": agents };
let latest = 0;

async function show() {
  const [tab, turn] = [location.hash in VIEWS ? location.hash : "#sessions", ++latest];
  for (const link of document.querySelectorAll(".tabs a")) link.ariaCurrent = link.hash === tab ? "page" : null;
  try {
    const view = await VIEWS[tab]();
    if (turn !== latest) return;
    const focused = document.activeElement.id;
    byId("problem").textContent = "";
    byId("view").replaceChildren(view);
    if (focused) byId(focused)?.focus();
  } catch (error) {
    byId("view").replaceChildren();
    byId("problem").textContent = error.message;
  }
}

addEventListener("hashchange", show);
byId("dialog").addEventListener("close", show);
show();
