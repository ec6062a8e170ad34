import cluster from 'node:cluster';

if (cluster.isPrimary) {
  cluster.fork().on('exit', (code) => (process.exitCode = code ?? 1));
} else {
  await import('./import.mjs');
  cluster.worker.disconnect();
}
