// The paper's scenes are at λ = 0.4 m, the wavelength that fits its powers.

const paperScene = (side, tx, rx) => ({
  frequency_hz: 749481145,
  tx,
  rx,
  ris: { shape: [side, side], spacing_m: 0.08, center: [0, 0, 2], normal: [5, 0, -1], tangent: [0, 1, 0] },
});

const isacScene = (side) => paperScene(side, [[0, 0, 1]], [[2, 0.5, 0], [1, 1, 2], [2, -1, 1]]);

const lineArray = (x, ys) => ys.map((y) => [x, y, 1]);

const room = (rx) => ({
  scene: {
    frequency_hz: 5.53e9,
    propagation: "normalized",
    tx: [[1.6, -0.3, 1.4]],
    rx,
    ris: { shape: [16, 16], spacing_m: [0.013, 0.02], center: [0, 0, 1.4], normal: [1, 0, 0], tangent: [0, 0, 1] },
  },
  cells: { states: { db: [-5.112, -1.823], deg: [-170.1, 9.3] } },
});

const withHorns = ({ scene, cells }) => ({
  scene: {
    ...scene,
    propagation: "friis",
    tx_antenna: { gain_dbi: 10 },
    rx_antenna: { gain_dbi: 10 },
    ris: { ...scene.ris, pattern: "aperture" },
  },
  cells,
});

export const designPresets = {
  "OpenSourceRIS, room": { plane: "z", request: withHorns(room([[2.4, 2, 1.4]])) },
  "Paper: line of sight": {
    plane: "y",
    request: { scene: paperScene(8, lineArray(0, [0]), lineArray(2, [-0.2, -0.1, 0, 0.1, 0.2])) },
  },
  "Paper: ISAC": { plane: "y", request: { scene: isacScene(16) } },
};

const job = (request, position, region) => ({
  ...request,
  region,
  communication_cells: request.scene.ris.shape[0] ** 2 / 2,
  simulation: { targets: [{ position }], snr_db: 20 },
});

const paperJob = (side) => job({ scene: isacScene(side) }, [1.1, 0.3, 0.8], { min: [0, -1, 0], max: [2, 1, 2] });

export const locatePresets = {
  "Paper: ISAC, 8×8": paperJob(8),
  "Paper: ISAC, 16×16": paperJob(16),
  "OpenSourceRIS, room": job(room([[3.4, 1.4, 1], [2.2, -1.4, 2.2], [0.6, 1.4, 0.4]]), [1.6, 0.6, 1.1], {
    min: [0.5, -1.5, 0],
    max: [3.5, 1.5, 2],
  }),
};
