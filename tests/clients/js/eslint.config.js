// Also lints the pages' scripts: scripts/clients.sh runs it from the repository's root.
import js from "@eslint/js";
import globals from "globals";

export default [js.configs.recommended, { files: ["src/pages/**/*.js"], languageOptions: { globals: globals.browser } }];
