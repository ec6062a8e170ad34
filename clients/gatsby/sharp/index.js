// Stands in for sharp, whose install script downloads a binary. The site has no images, and Gatsby's
// engine only sets these two when it loads.
module.exports = { simd() {}, concurrency() {} };
