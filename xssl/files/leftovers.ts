import { rmSync } from 'node:fs'

const held = new Set<{ path: string }>()

function removeAll(): void {
  for (const { path } of held) rmSync(path, { force: true })
}

/** For a lock or a temporary file: removes it if the process exits before the returned function is called. */
export function removeOnExit(path: string): () => void {
  const entry = { path }
  if (held.size === 0) process.on('exit', removeAll)
  held.add(entry)
  return () => {
    if (held.delete(entry) && held.size === 0) process.off('exit', removeAll)
  }
}
