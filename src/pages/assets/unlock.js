import { attempt, byId, request } from "./common.js";

const form = byId("unlock");
form.addEventListener("submit", (event) => {
  event.preventDefault();
  attempt(form.querySelector("button"), byId("problem"), async () => {
    form.passcode.select();
    await request("POST", `${location.pathname}/unlock`, { passcode: form.passcode.value });
    location.replace(location.pathname);
  });
});
