export { Survey, type Visitor } from '../tree/pages/survey.js';
