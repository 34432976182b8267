/** Makes inserts into one namespace hang until `off()`, which keeps a copy open for as long as a test needs. */
export function holdInserts(deployment, namespace) {
  return deployment.failPoint('hangDuringBatchInsert', { nss: namespace, shouldCheckForInterrupt: true });
}

/** Waits for so many more progress lines: the run has then had its chance to do what a test says it must not. */
export async function moreProgress(run, lines = 15) {
  for (let seen = 0; seen < lines; seen++) {
    const newest = run.progress;
    await run.waitFor((line) => line !== newest);
  }
}
