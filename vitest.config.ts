import { readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'

const manifest = JSON.parse(readFileSync(new URL('package.json', import.meta.url), 'utf8'))

function sourceOf(built: string): string {
  return fileURLToPath(new URL(built.replace('./dist/', './').replace(/\.js$/, '.ts'), import.meta.url))
}

// Tests import the package by its public names and get the source. Child processes get the build.
const entryPoints = Object.entries<string>(manifest.exports)
  .filter(([, built]) => built.startsWith('./dist/'))
  .map(([name, built]) => ({ find: new RegExp(`^xttps${name.slice(1)}$`), replacement: sourceOf(built) }))
const adapters = Object.entries<{ node: string }>(manifest.imports).map(([name, targets]) => ({
  find: name,
  replacement: sourceOf(targets.node),
}))

export default defineConfig({
  resolve: { alias: [...entryPoints, ...adapters] },
  test: {
    include: ['tests/**/*.test.ts'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    maxWorkers: 2,
    execArgv: ['--max-old-space-size=512'],
    setupFiles: ['tests/support/memory-cap.ts'],
  },
})
