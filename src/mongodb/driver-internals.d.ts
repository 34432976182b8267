/** The driver publishes no types for these. `driver.ts` states what it needs of each. */
declare module 'mongodb/lib/*' {
  const internals: unknown;
  export default internals;
}
