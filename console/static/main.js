import * as api from "./api.js";
import { offer, setUpAudit } from "./audit/form.js";
import { showCoverage } from "./coverage.js";
import { byId } from "./dom.js";
import { setUpHistory, showHistory } from "./history.js";
import { refreshLive, setUpLive } from "./live/live.js";
import { sentence } from "./wording.js";

const VIEWS = { audit() {}, history: showHistory, coverage: showCoverage, live: refreshLive };

let isAdmitted = false;

function show() {
  const view = !isAdmitted ? "entry" : (Object.keys(VIEWS).find((name) => location.hash === `#${name}`) ?? "audit");
  const cameByLink = document.activeElement.matches("main a");
  for (const name of ["entry", ...Object.keys(VIEWS)]) byId(`${name}-view`).hidden = name !== view;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#${view}` ? "page" : null;
  // That link is now hidden, and would take the keyboard's focus with it.
  if (cameByLink) byId(`${view}-view`).querySelector("h1").focus();
  VIEWS[view]?.();
}

async function enter() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) {
    api.rememberToken(token);
    // Out of the address bar, so that it is not copied along with the page's address.
    history.replaceState(null, "", "#audit");
  }
  if (api.hasToken() && (token || !isAdmitted)) {
    try {
      offer(await api.json("v1/console"));
      isAdmitted = true;
    } catch (error) {
      const cause = error.status === 401 ? "that token is not known here" : error.message;
      byId("entry-problem").textContent = sentence(cause);
    }
  }
  show();
}

addEventListener("hashchange", enter);
addEventListener("token-refused", () => {
  isAdmitted = false;
  show();
});
byId("entry-form").addEventListener("submit", async (event) => {
  event.preventDefault();
  api.rememberToken(byId("token").value);
  byId("token").value = "";
  await enter();
  byId("text").focus();
});
setUpAudit();
setUpHistory();
setUpLive();
enter();
