/** The major version of the oldest of these sides: a test's data is built from what all can hold. */
export async function sharedMajor(...sides) {
  const infos = await Promise.all(sides.map((side) => side.admin({ buildInfo: 1 })));
  return Math.min(...infos.map(({ versionArray }) => versionArray[0]));
}
