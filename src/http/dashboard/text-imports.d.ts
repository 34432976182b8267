/** `rolldown.config.js` turns these imports into strings. */
declare module '*?raw' {
  const text: string;
  export default text;
}

declare module '*?bundled&raw' {
  const script: string;
  export default script;
}
