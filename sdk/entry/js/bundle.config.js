// jco reads this in the project's folder.

export default {
  resolve: { alias: { "weirgate-app": `${process.cwd()}/app.js` } },
  // The last edition without async functions, so they become generators that run on promise.js.
  transform: { target: "es2016", define: { WEIRGATE_EXPORTS: process.env.WEIRGATE_EXPORTS } },
  plugins: [
    {
      name: "weirgate",
      // A later minor version only adds, so source that names an earlier one builds unchanged.
      /** @param {string} name */
      resolveId: (name) =>
        name.startsWith("weirgate:")
          ? { id: name.replace(/@1\.\d+\.\d+$/, `@${process.env.WEIRGATE_INTERFACE}`), external: true }
          : null,
    },
  ],
  checks: { toleratedTransform: false },
};
