// Loads a noble module when it is first needed. All of them together take longer to load than the rest of the package.
exports.loadNoble = (name) => {
  try {
    return require(name)
  } catch {
    // Jest and Yarn's Plug'n'Play cannot require() an ES module, and a bundle may have left the package behind.
    return require('./noble-copy.cjs').loadNoble(name)
  }
}
