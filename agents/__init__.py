from relay_gym.agents.environments import make_vec_env
