/**
 * Holds tasks, in order, until the sockets of this tick have all been read. Requests then pass each stage together, with
 * its code still in the processor's caches, which a system call between them would flush.
 */
export function batches(): (task: () => void) => void {
  let due: (() => void)[] = []
  const runAll = (): void => {
    const tasks = due
    due = []
    for (const run of tasks) run()
  }
  return (task) => {
    if (due.push(task) === 1) setImmediate(runAll)
  }
}
