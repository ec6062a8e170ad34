import { createRequire } from 'node:module';

const MIN_BYTES = 1024;
const MAX_BYTES = 50 * 1024;

/** The largest subtrees of MDN's browser compatibility data (CC0) with 1 to 50 KB of JSON. */
export function loadDocuments() {
  const documents = [];
  const visit = (value, path) => {
    const bytes = Buffer.byteLength(JSON.stringify(value));
    if (bytes > MAX_BYTES) {
      for (const [name, child] of Object.entries(value)) visit(child, `${path}/${name}`);
    } else if (bytes >= MIN_BYTES) {
      documents.push({ path, value });
    }
  };
  visit(createRequire(import.meta.url)('@mdn/browser-compat-data'), '');
  return documents;
}
