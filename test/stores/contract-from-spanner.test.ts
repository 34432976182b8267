import { describeContract } from '../support/store-contract.js';

describeContract('Spanner');
